"""Files as tools write them and people save them give the right program, or a clear refusal."""

import bz2
import gzip
import lzma
import tempfile
import tracemalloc

import highspy
import pulp
import pyomo.environ as pyomo
import pytest

from evq import InfeasibleError, InputError
from evqlab.programs import read_program


def lp(objective="3 x + 2 y + 1", rows="", bounds="", sections=""):
    """As it stands, the best is x = 3 and y = 1, which gives 12."""
    return (
        f"Maximize\n gain: {objective}\nSubject To\n room: x + y <= 4\n{rows}\n"
        f"Bounds\n x <= 3\n y <= 2\n{bounds}\nGeneral\n x y\n{sections}\nEnd\n"
    )


def mps(head="OBJSENSE\n MAX", rows="", columns="", sections=""):
    return (
        f"{head}\nROWS\n N gain\n L room\n{rows}\nCOLUMNS\n M 'MARKER' 'INTORG'\n"
        f" x gain 3 room 1\n y gain 2 room 1\n{columns}\n M 'MARKER' 'INTEND'\n"
        f"RHS\n R room 4 gain -1\nBOUNDS\n UP B x 3\n UP B y 2\n{sections}\nENDATA\n"
    )


def solution(program):
    h = program.encode("qudit")
    values = program.decode(h, h.energies.argmin())
    assert program.objective(values) == pytest.approx(program.sign * h.optimum, rel=1e-12)
    return program.objective(values), values


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


SAVED = {
    "with a mark.lp": lambda text: text.encode("utf-8-sig"),
    "windows.lp": lambda text: text.replace("\n", "\r\n"),
    "old mac.lp": lambda text: text.replace("\n", "\r"),
    "notepad.lp": lambda text: text.encode("utf-16"),
    "pasted.lp": lambda text: text.replace(" ", "\xa0").rstrip(),
    "SHOUTED.LP": str,
    "größe 模型.txt": str,
    "converted.mps.lp": str,
    "packed.lp.gz": lambda text: gzip.compress(text.encode()),
    "packed.bz2": lambda text: bz2.compress(text.encode()),
    "packed.xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize(("text", "suffix"), [(lp(), ".lp"), (mps(), ".mps")], ids=["lp", "mps"])
def test_a_file_reads_alike_however_it_is_saved(read, text, suffix, name):
    program = read(SAVED[name](text), name.replace(".lp", suffix).replace(".LP", suffix.upper()))
    assert program == read(lp())
    assert solution(program) == (12, {"x": 3, "y": 1})


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "model.lp").write_text(lp())
    assert read_program("~/model.lp").names == ("x", "y")


def test_highs_gets_a_path_that_it_can_open_on_windows(read, tmp_path, monkeypatch):
    paths, read_model = [], highspy.Highs.readModel
    (tmp_path / "Jürgen").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Jürgen"))
    monkeypatch.setattr(
        highspy.Highs, "readModel", lambda self, path: paths.append(path) or read_model(self, path)
    )
    assert read(lp()).names == ("x", "y")
    assert [path.isascii() for path in paths] == [True]


@pytest.mark.parametrize("text", [lp(), mps()], ids=["lp", "mps"])
@pytest.mark.parametrize(
    ("drop", "cause"), [("deleteCols", "'x' is missing"), ("deleteRows", "1 rows became 0")]
)
def test_a_part_that_highs_drops_is_missed(read, monkeypatch, text, drop, cause):
    def careless(self, path, read_model=highspy.Highs.readModel):
        status = read_model(self, path)
        getattr(self, drop)(1, [0])
        return status

    monkeypatch.setattr(highspy.Highs, "readModel", careless)
    with pytest.raises(InputError, match=f"not read whole: {cause}"):
        read(text)


@pytest.mark.parametrize(
    "name", ["größe", "荷物", "x[0,1]", "x[-1,a:b]", "x(1)", "inflow", "a-b-1"]
)
def test_names_come_back_as_written(read, name):
    text = lp("4 x + 2 y + [ 2 x * y ] / 2").replace(" x", f" {name}")
    assert solution(read(text)) == (17, {name: 3, "y": 1})


@pytest.mark.parametrize(
    "label",
    [
        *("one-night-shift", "max-load", "end-time", "st-1", "1st", "a+b", "x<=3", "2*n^2", "a/b"),
        *("c[1]-up", "-", "night shift", "max load", "bin capacity (kg)", "van-1 at noon"),
    ],
)
def test_a_label_may_hold_awkward_characters(read, label):
    program = read(lp(rows=f" {label}: 2 x + y <= 5").replace("gain", "net-gain"))
    assert [row.name for row in program.rows] == ["room", label]
    assert solution(program)[0] == 9


@pytest.mark.parametrize(
    ("text", "noted", "warned"),
    [
        (mps("NAME"), True, True),  # The minimum leaves the knapsack empty.
        (mps("NAME").replace(" L room", " G room"), True, False),
        (mps("NAME").replace(" L room", " G room").replace("gain", "OBJROW"), True, True),
        (mps("*SENSE:Minimize\nNAME"), False, False),
        (mps("OBJSENSE MIN"), False, False),
        (mps("NAME").replace("gain 3", "gain 0").replace("gain 2", "gain 0"), False, False),
    ],
)
def test_a_missing_sense_is_told_where_it_matters(read, recwarn, text, noted, warned):
    assert ("no sense" in read(text).describe()) == noted
    assert any("no sense" in str(warning.message) for warning in recwarn) == warned


@pytest.mark.parametrize(
    ("text", "best"),
    [
        (lp(rows="band: -1 <= x - y <= 1"), 11),
        (lp(rows="band: 1 >= x - y >= -1"), 11),
        (lp(rows="band: x - y - Rgband = -1", bounds="0 <= Rgband <= 2"), 11),
        (lp(rows="twice: x + x + y <= 5"), 9),
        (lp("3 x + 2 y + 5 Constant", bounds="Constant = 1"), 16),
        (lp(rows="fixed: x + 2 z <= 3", bounds="z = 0.5"), 11),
        (lp("x - 5 on", bounds="on free", sections="Binary\n on"), 3),
        (lp(rows="then: x - y = 0\n first: y + z = 2\n start: z = 1"), 6),
        (lp(bounds="x = 1\n y = 2"), 8),
        (lp(bounds="-1.5 <= x <= 2.7\n 0.2 <= y <= 1.9999999"), 11),
        (lp("- x - y", bounds="-2.5 <= x <= -1"), 2),
        (lp(rows="tenths: 0.1 x + 0.2 y = 0.3"), 10),
        (lp("- x - y", rows="thirds: 0.333333333333 x + 0.333333333333 y = 1"), -3),
        (lp(rows="roots: 1.41421356237 x + 1.73205080757 y = 4.56047793231"), 9),
        (lp(rows="tiny: 2e-11 x + 1e-11 y <= 5e-11"), 9),
        (lp(rows="huge: 1e13 x + y <= 3e13"), 11),
        (lp(rows="huge: 1e9 x <= 2999999999"), 11),
        (lp("3e-14 x + 2e-14 y"), 11e-14),
        (lp("3e17 x + 2e17 y"), 11e17),
        (lp(sections="Semi-continuous\nSOS"), 12),
        (lp(rows="-1 <= x - y <= 1"), 11),
        (lp(rows="Lazy Constraints\n late: x <= 2\nUser Cuts\n x + y <= 5"), 11),
        (lp("3 x + 2 y\n\\* constant term = -7 *\\"), 4),
        (lp("x + y + z", rows="c: 0.1 z = 0.3", bounds="z >= 3"), 7),
        (lp("x + y + z", rows="c: 0.1 z = 0.3", bounds="z <= 3"), 7),
        (lp(rows="cents: 8184514805.81 x + 6713784126.01 y = 23082813737.63"), 9),
        (lp(rows="cents: 0.1 x + 0.1 y + 8184514805.81 z = 24553544417.73", bounds="z = 3"), 10),
        (lp("3 x + 2 y - 9 z", "big: 0.5 x - 1e13 z <= 1.499", sections="Binary z"), 10),
        (lp(rows="half: 0.5 x <= 1.499", bounds="-1e15 <= x <= 1e15\n x >= 0"), 11),
        (lp(rows="x + x + y + 0 <= 5\n 1 <= 2 x + y - x <= 9\n x + y + y >= -1e1\n" * 40), 9),
        (lp("3 x + 2 y + [ x ^ 2 - x ^ 2 ] / 2"), 11),
        (mps().replace("gain -1", "gain -1\n R room 4\nRANGES\n R gain 2"), 12),
        ("ROWS\n G r\nCOLUMNS\n x r 1\nRHS\n R r 1\nBOUNDS\n BV B x\nENDATA", 0),
        (mps("OBJSENS\n MAX"), 12),
        (mps(columns=" spare room 0 $ empty column"), 12),
        (mps(columns=" name gain 1", sections=" FX B name 0\n BV B name"), 12),
        (mps(rows="USERCUTS\n L cut\nLAZYCONS 3\n L late", columns=" y late 1"), 10),
        (
            mps("NAME", rows=" G floor", columns=" y floor 1")
            .replace("y 2", "y -1")
            .replace("gain -1", "floor -4"),
            -8,
        ),
        (mps("OBJSENSE MAXIMIZE"), 12),
        (mps("*SENSE:Maximize\nNAME model"), 12),
        (mps("NAME model"), 1),
        (mps("NAME model").replace("BOUNDS", "RANGES\n R room 1\nBOUNDS"), 8),
        (mps().replace("x 3\n UP", "x 2.5\n UP"), 11),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(no sense|nearest to 0)")
def test_the_optimum_worked_out_by_hand(read, text, best):
    assert solution(read(text))[0] == pytest.approx(best, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("rows", "bounds", "lower", "upper"),
    [
        ("2 x + 3 y <= 7", "", (0, 0), (3, 2)),
        ("2 x + 3 y <= 7", "x <= 9", (0, 0), (9, 2)),
        ("0.1 x + 0.1 y <= 0.3", "x <= 1e30\n y <= 1e17", (0, 0), (3, 3)),
        ("x - 2 y <= 1\n y + 0 x <= 2", "", (0, 0), (5, 2)),
        ("x + 2 y = 3", "x free\n -1 <= y <= 4", (-5, -1), (5, 4)),
        ("x - y <= 1\n 2 y - x <= 2", "", (0, 0), (4, 3)),
        ("-2 <= x + y <= 2\n -2 <= x - y <= 2", "x free\n y free", (-2, -2), (2, 2)),
    ],
)
def test_bounds_that_follow_from_the_rows_are_filled_in(read, rows, bounds, lower, upper):
    rows = "\n".join(f"r{k}: {row}" for k, row in enumerate(rows.splitlines()))
    program = read(f"Maximize\n x + y\nSubject To\n{rows}\nBounds\n{bounds}\nGeneral\n x y\nEnd")
    assert (program.lower, program.upper) == (lower, upper)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("way", ["lp", "mps", "mps with a sense"])
def test_a_file_from_pulp(tmp_path, way):
    model = pulp.LpProblem("order", pulp.LpMaximize)
    x, y = pulp.LpVariable("x", 0, None, "Integer"), pulp.LpVariable("y", -4, -1, "Integer")
    pick = pulp.LpVariable.dicts("pick", range(3), cat="Binary")
    model += 3 * x - y / 3 + 2 * pick[0] + 4 * pick[1] + pick[2]
    model += x <= 4
    model += pulp.lpSum(pick.values()) == 1
    model += x - y + 3 * pick[1] <= 6
    file = tmp_path / f"order.{way[:3]}"
    if way == "lp":
        model.writeLP(file)
    else:
        model.writeMPS(file, with_objsense=way != "mps")
    best, values = solution(program := read_program(file))
    assert best == pytest.approx(14 + 2 / 3)
    assert values == {"x": 4, "y": -2, "pick_0": 1, "pick_1": 0, "pick_2": 0}
    assert sorted(program.encode("qudit").dims) == [3, 4, 5]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_file_from_pyomo(tmp_path, suffix):
    model = pyomo.ConcreteModel()
    model.x = x = pyomo.Var([1, 2], domain=pyomo.Integers, bounds=(-2, 3))
    model.on = on = pyomo.Var(domain=pyomo.Binary)
    model.gain = pyomo.Objective(expr=x[1] ** 2 - x[1] * x[2] + on + 4, sense=pyomo.maximize)
    model.band = pyomo.Constraint(expr=(2, x[1] + x[2] - on, 3))
    model.write(
        str(file := tmp_path / f"model.{suffix}"), io_options={"symbolic_solver_labels": True}
    )
    values = {"x(1)": 3, "x(2)": -1, "on": 0, "ONE_VAR_CONSTANT": 1}
    assert solution(read_program(file)) == (16, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\\ only a comment\nMinimize\nEnd", "no variables"),
        ("Dear diary,\ntoday", "line 1"),
        (lp()[:45], "end"),
        (mps()[:-30], "cannot be read as a model"),
        (lp("3,5 x"), "line 2"),
        (bytes(range(256)), "not plain text"),
        (gzip.compress(lp().encode())[:30], "cannot be read"),
        (lp("x + flow", bounds="flow <= 2"), "'flow' is continuous"),
        (lp("x + stock", sections="stock"), "'stock' is unbounded; give it a finite upper"),
        (lp(bounds="-inf <= y <= 2"), "'y' is unbounded; give it a finite lower"),
        (lp(sections="Semi-continuous\n y"), "'y' is semi-continuous"),
        (lp(sections="Binary\n y"), "'y' is declared binary"),
        (lp(sections="SOS\n s: S1:: x:1 y:2"), "SOS"),
        (mps(sections="SOS\n S1 SOS s 1\n x 1\n y 2"), "SOS"),
        (lp(rows="q: [ x * y ] <= 2"), "line 5: quadratic"),
        (mps(sections="QCMATRIX room\n x y 1\n y x 1"), "Quadratic rows"),
        (lp(rows="q: x = 1 -> y <= 1"), "indicator"),
        (lp(rows="q: x + y + 2 <= 3"), "line 5: a constant on the left"),
        (lp(rows="x + x + y <= 9\n" * 11 + "q: x\n + 2\n + y <= 3"), "line 17: a constant on"),
        (lp(rows="x + x + y <= 9\n" * 11 + "1 <= x + y - 2 <= 3"), "line 16: a constant on"),
        (lp(rows="a:b: x + y <= 3"), "line 5.*a:b"),
        (lp("x + x-y", sections="x-y"), "'x-y' also reads as 'x' minus"),
        (lp(rows="q: x + 1e-13 y <= 2"), "not keep it whole.*1e-13"),
        (lp("x + [ 2e-13 x * y ] / 2"), "not keep it whole"),
        (lp(rows="q: x + 1e16 y <= 2"), r"1e\+16"),
        (lp("x + 1e25 y"), "cost of variable 'y'"),
        (mps(columns=" y room 5"), "duplicate"),
        (mps(sections=" UP B y 1"), "duplicate"),
        (lp(sections="Binary y"), "'y' is declared binary"),
        (mps(sections=" BV B y"), "'y' is declared binary"),
        (lp("x + a + b", sections="Binary a\nGenerls b"), "line 13: 'Generls' is no section"),
        (lp("x + a + b", sections="Binary a General b"), "'General' is a section and a variable"),
        (lp("x + bin + a", sections="bin\na"), "'bin' is a section and a variable"),
        (lp("x + 2nd", sections="2nd"), "'2nd' is no name"),
        (lp(sections="General Constraints\n g: x = MAX ( y , 1 )"), "'General Constraints'"),
        (lp().replace("Maximize", "Maximize multi-objectives"), "multi-objectives"),
        (lp("x + 1e400"), "constant is not finite"),
        (mps("OBJSENCE\n MAX"), "line 1: section 'OBJSENCE'"),
        (mps(sections="GENCONS\n MAX g\n x"), "section 'GENCONS'"),
        (mps(rows=" N other 1 1 0 0"), "multiple objectives"),
        (mps(columns=" z gain 1 room"), "line 11: 'z gain 1 room'"),
        (mps(columns=" z rooom 1"), "line 11: row 'rooom'"),
        (mps() + "QUADOBJ\n x y 1\nENDATA", "QUADOBJ stands after ENDATA"),
        (mps("OBJNAME\n other", rows=" N other"), "objective 'other'"),
        (lp(sections=" ".join(f"v{k}" for k in range(10_000))), "10,002 variables"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_is_one_line_that_names_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"model\.lp: .*{cause}") as refused:
        read(content)
    assert "\n" not in str(refused.value)


def test_what_is_no_file_is_refused(tmp_path):
    for path, cause in ((tmp_path, "folder"), (tmp_path / "gone.lp", "No such"), (None, "path")):
        with pytest.raises(InputError, match=cause):
            read_program(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lp(bounds="1.2 <= y <= 1.8"), "variable 'y'"),
        (lp(rows="half: 2 y = 1"), "variable 'y'.*row 'half'"),
        (lp(rows="much: x + 2 y >= 8"), "row 'much'"),
        (lp(rows="void: 0 x >= 1"), "row 'void'"),
        (lp(rows="odd: 2 x - 2 y = 1"), "all of its rows"),
    ],
)
def test_an_infeasible_model_is_refused(read, text, cause):
    with pytest.raises(InfeasibleError, match=cause):
        read(text)


def test_a_second_objective_is_not_dropped_in_silence(read):
    with pytest.warns(UserWarning, match="row 'other'"):
        program = read(mps(rows=" N other", columns=" y other 7"))
    assert "'other'" in program.describe()
    assert solution(program)[0] == 12


GLPK = "* Non-zeros:  2\n* Format:     Free MPS\nNAME"


@pytest.mark.parametrize(
    ("text", "warning", "best"),
    [
        (lp(rows="band: x - y + C3 = 1", bounds="C3 <= 2"), "slack 'C3'", 11),
        (mps(sections=" BV B typo"), "'typo' has a bound, but is not under COLUMNS", 12),
        (mps() + " UP B x 1", "after ENDATA", 12),
        (mps("Our depot\nOBJSENSE MAX"), "line 1 is taken for a title", 12),
        (mps(GLPK), "is minimised", -1),
    ],
    ids=["slack", "typo", "tail", "title", "glpk"],
)
def test_what_is_left_out_or_in_doubt_draws_a_warning(read, text, warning, best):
    with pytest.warns(UserWarning, match=warning):
        assert solution(read(text))[0] == best


def test_names_in_the_fixed_format_may_hold_blanks(read):
    entries = [("", "M", "'MARKER'", "'INTORG'"), ("", "van 1", "my cost", "-2")]
    columns, bound = (
        "".join("\n {:2} {:8}  {:8}  {:>12}".format(*fields) for fields in lines)
        for lines in (entries, [("UP", "", "van 1", "3")])
    )
    text = f"ROWS\n N  my cost\nCOLUMNS{columns}\nBOUNDS{bound}\nENDATA"
    assert solution(read(text)) == (-6, {"van 1": 3})


def test_what_is_too_large_is_refused_before_it_is_allocated(read):
    names = [f"v{k}" for k in range(60)]
    total = " + ".join(f"{k + 1} {name}" for k, name in enumerate(names))
    many = read(f"Maximize\n{total}\nSubject To\n{total} <= 99\nBinary\n{' '.join(names)}\nEnd")
    wide = read(lp(bounds="x <= 1e13"))
    tracemalloc.start()
    for program, encoding, cause in (
        (many, "qudit", "1.2e18 states"),
        (many, "qubit", "1.2e18 states"),
        (wide, "qudit", "'x' takes 10,000,000,000,001 values"),
        (wide, "qubit", "7.0e13 states"),
    ):
        with pytest.raises(InputError, match=cause):
            program.encode(encoding)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
