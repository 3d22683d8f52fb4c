"""A user who copies the advice of each error, and nothing else, ends with the right fleet."""

import argparse
import json
import shlex
import sys
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import evq
import evqlab
from evqlab import depot
from evqlab.cli import schedule
from evqlab.cli.execute import parameters_of
from evqlab.cli.main import as_flags
from evqlab.depot.readers._files import NO_OPTION
from evqlab.depot.readers.trips import read_trips
from evqlab.depot.readers.vehicles import read_vehicles
from evqlab.study.notebook import bundled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def prices(header="time,EUR/MWh", row="2025-06-03 {h:02}:00+02:00,{price}", hours=range(24)):
    return "\n".join([header, *(row.format(h=h, end=h + 1, price=100 + h) for h in hours)])


WHEN = "2025-06-03 08:00+02:00,2025-06-03 09:00+02:00"
CLEAN = {
    "vehicles": "name,capacity,initial,required\nvan,50,20,30",
    "trips": f"start,end,energy\n{WHEN},8",
    "prices": prices(),
}
UNCLEAR = [
    ("vehicles", "name,Jo's; size,initial,required\nvan,50,20,30"),
    ("vehicles", "name,battery,SoC now,SoC target\nvan,50,40,60"),
    ("vehicles", "name,usable capacity,gross capacity,initial,required\nvan,50,55,20,30"),
    ("vehicles", "call sign,capacity,initial,required\nvan,50,20,30"),
    ("vehicles", "name;capacity;initial;required\nvan;50.000;20.000;30.000"),
    ("vehicles", "name,plate,capacity,initial,required,Count\nvan,x,50,20,30,2.5"),
    ("vehicles", "name,capacity,initial,required,in service\nvan,50,20,30,no"),
    ("trips", "start,end,energy\n08:00+02:00,09:00+02:00,8"),
    ("trips", f"start,end,distance\n{WHEN},40"),
    ("trips", f"start,end,km,consumption\n{WHEN},40,20"),
    ("trips", f"start,end,pack draw (kWh)\n{WHEN},8"),
    ("trips", f"gate,home,energy\n{WHEN},8"),
    ("trips", f"{WHEN},8\n2025-06-04 08:00+02:00,2025-06-04 09:00+02:00,8"),
    ("trips", "start,away,energy\n03/06/2025 08:00,60,8"),
    ("prices", prices("time,North,South", "2025-06-03 {h:02}:00,{price},1")),
    ("prices", prices("", "2025-06-03 {h:02}:00,{price}")),
    ("prices", prices("day,clock,other,EUR/MWh", "2025-06-03,{h:02}:00,05:00,{price}")),
    ("prices", prices("day,n,EUR/MWh", "2025-06-03,{h},{price}")),
    (
        "prices",
        prices("time,zone,EUR/MWh", "2025-06-03 {h}:00,-$a b,{price}\n2025-06-03 {h}:00,b,1"),
    ),
]


@pytest.fixture
def files(write):
    def files(kind, text):
        tables = CLEAN | {kind: text}
        return {name: write(text, f"{name}.csv") for name, text in tables.items()}

    return files


def check(fleet):
    assert fleet.instance.vehicles == (evq.Vehicle(20, 30, 50, "van"),)
    assert [(t.start, t.end, t.energy) for t in fleet.instance.trips] == [(16, 17, 8)]
    assert fleet.instance.prices[::2] == pytest.approx([0.1 + h / 1000 for h in range(24)])


def followed(read, options):
    """Apply the first option that each refusal names. Return None if one says that none helps."""
    for _ in range(8):
        try:
            return read(**options)
        except evq.InputError as error:
            if not (note := depot.note_of(error)).advice:
                assert NO_OPTION in note
                return None
            assert NO_OPTION not in note
            options[note.advice[0].option] = note.advice[0].value
    pytest.fail(f"the advice leads nowhere: {options}")


def by_arguments(paths, **options):
    return followed(lambda **given: evqlab.read_fleet(**paths, **given), options), options


@pytest.fixture(scope="module")
def defaults():
    return parameters_of(bundled(schedule.NOTEBOOK))


def by_flags(paths, defaults):
    schedule.add_arguments(parser := argparse.ArgumentParser())
    words = [f"--{name}={path}" for name, path in paths.items()]
    for _ in range(8):
        values = schedule.notebook_values(parser.parse_args(as_flags(words)), defaults)
        try:
            return schedule.fleet_of(values)
        except evq.InputError as error:
            message = schedule.as_flags(depot.note_of(error))
            shell = shlex.shlex(message.partition("pass ")[2], posix=True)
            shell.whitespace_split = True
            words.append("--" + shell.get_token().removeprefix("--"))
    pytest.fail(f"the advice leads nowhere: {words}")


@pytest.mark.parametrize(("kind", "text"), UNCLEAR, ids=lambda text: text.partition("\n")[0])
def test_following_the_advice_works(files, defaults, kind, text):
    fleet, options = by_arguments(paths := files(kind, text))
    assert options
    check(fleet)
    check(by_flags(paths, defaults))


@pytest.mark.parametrize(
    "wrong",
    [
        {"unit": "kWh"},
        {"column": "France"},
        {"time_column": "when"},
        {"columns": {"capacity": "capasity"}},
        {"columns": {"initial": "initial", "required": "initial"}},
        {"series": "DK1"},
        {"series": {"time": "never"}},
        {"encoding": "utf-16"},
        {"day": "2025-06-09"},
        {"hours": 30},
    ],
    ids=str,
)
def test_the_advice_undoes_a_wrong_option(files, wrong):
    fleet, options = by_arguments(files("prices", prices()), **wrong)
    check(fleet)
    assert options != wrong


def refusals():
    """Yield each file and options for which another test expects a refusal."""
    import test_fleet
    import test_headers
    import test_prices

    def cases(test):
        return test.pytestmark[0].args[1]

    for text, options, _ in cases(test_prices.test_bad_tables):
        if options.get("timezone") != "Europe/Berlni":  # That is no fault of a file.
            yield "prices", text, options
    for test in (
        test_prices.test_it_asks_instead_of_guessing,
        test_prices.test_lookalikes_are_not_taken_for_prices,
        test_headers.test_what_is_no_table_of_times_is_refused_as_that,
    ):
        yield from (("prices", text.replace("|", "\n"), {}) for text, *_ in cases(test))
    for arguments, _ in cases(test_fleet.test_bad_tables):
        for kind in arguments.keys() & {"vehicles", "trips"}:
            yield kind, arguments[kind], {}
    folder = Path(__file__).with_name("cases")
    for case in json.loads((folder / "cases.json").read_text("utf-8")):
        if case["read"] in CLEAN:  # Without its options, nearly each of them is refused.
            yield case["read"], (folder / case["file"]).read_text("utf-8"), {}


@pytest.mark.parametrize(
    ("kind", "text", "options"), list(refusals()), ids=lambda value: str(value)[:20]
)
def test_every_refusal_names_an_option_that_works_or_says_that_none_will(
    write, kind, text, options
):
    read = {"vehicles": read_vehicles, "trips": read_trips, "prices": evqlab.read_prices}[kind]
    path, final = write(text), dict(options)

    def attempt(day=None, **given):
        return read(path, **given, **({"day": date.fromisoformat(day)} if day else {}))

    if followed(attempt, final) is None:  # Then no further choice may get it read either.
        choices = [{"decimal": "."}, {"decimal": ","}]
        choices += [] if kind == "vehicles" else [{"dayfirst": True}, {"dayfirst": False}]
        choices += [{"stamps": "start"}, {"stamps": "end"}] if kind == "prices" else []
        for choice in choices:
            with pytest.raises(evq.InputError):
                attempt(**final | choice)


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("header", ["time", "time (CET)"])
def test_prices_in_winter_time_all_year_get_an_offset_of_their_own(files, day, header):
    rows = [f"{time:%F %R},{k}" for k, time in enumerate(pd.date_range(day, periods=30, freq="h"))]
    paths = files("prices", "\n".join([f"{header},EUR/MWh", *rows]))
    paths["trips"].write_text(f"start,end,energy\n{day} 08:00,{day} 09:00,8")
    fleet, options = by_arguments(paths, timezone="Europe/Berlin", day=f"{day} 01:00", hours=12)
    assert options["timezone"] == {"trips": "Europe/Berlin", "prices": "UTC+01:00"}
    assert fleet.instance.prices[0] == (0.001 if day == "2025-03-30" else 0)
    assert str(fleet.edges.tz) == "Europe/Berlin"


def test_a_users_text_is_never_taken_for_advice(files):
    paths = files("vehicles", "name,capacity,initial,required,pass step=5\nvan,50,20,30,x")
    assert "ignored: 'pass step=5'" in schedule.as_flags(evqlab.read_fleet(**paths).reading)


def test_the_advice_names_a_sheet(files, defaults, tmp_path):
    book = openpyxl.Workbook()
    for row in CLEAN["trips"].splitlines():
        book.active.append(row.split(","))
    book.create_sheet("Notes").append(["none"])
    book.save(tmp_path / "trips.xlsx")
    paths = files("trips", "") | {"trips": tmp_path / "trips.xlsx"}
    check(by_arguments(paths)[0])
    check(by_flags(paths, defaults))
    check(by_arguments(paths, sheet={"trips": "Notes"})[0])


def test_under_make_the_advice_is_a_variable(files, defaults, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["evq", "schedule", "--TRIPS=trips.csv"])
    expected = 'TIME_COLUMN="a b"' if sys.platform == "win32" else "TIME_COLUMN='a b'"
    assert schedule.as_flags(depot.Note(depot.Advice("time_column", "a b"))) == expected
    check(by_flags(files("trips", f"start,end,distance\n{WHEN},40"), defaults))


def test_either_advice_on_stamps_works(write):
    path = write(prices(row="2025-06-03 {end:02}:00Z,{price}"))
    with pytest.raises(evq.InputError, match="pass stamps='start' or stamps='end'"):
        evqlab.read_prices(path)
    assert [evqlab.read_prices(path, stamps=s).index[0].hour for s in ("start", "end")] == [1, 0]


def test_deleting_the_skipped_hour_works(write):
    text = prices("time (CET),EUR/MWh", "2025-03-30 {h:02}:00,{price}", range(4))
    with pytest.raises(evq.InputError, match=r"row 4: .*delete the row"):
        evqlab.read_prices(write(text))
    assert list(evqlab.read_prices(write(text.replace("2025-03-30 02:00,102", "")))) == [
        100,
        101,
        103,
    ]


def test_one_files_code_page_leaves_the_others_alone(files, write):
    paths = files("prices", prices("time,€/MWh"))
    write(CLEAN["vehicles"].replace("van", "Фургон"), "vehicles.csv", "cp1251")
    fleet = evqlab.read_fleet(**paths, encoding="cp1251")
    assert (fleet.vehicles[0].name, fleet.instance.prices[0]) == ("Фургон", 0.1)
