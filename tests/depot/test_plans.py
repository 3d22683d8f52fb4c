"""Plans that a depot would accept."""

import copy

import numpy as np
import pytest

import evq
import evqlab
from evqlab.depot.export import session_table, step_table, trip_table, write_csv
from evqlab.depot.piece import coarse_piece
from evqlab.depot.reasons import why_unserved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEADER = "name,capacity,initial,required"


def planned(fleet):
    return fleet.in_true_kwh(evqlab.solve_exact(fleet.instance))


@pytest.mark.parametrize(("capacity", "power"), [(60, 11), (41.3, 22), (300, 150), (9, 50)])
def test_full_by_morning(read, capacity, power):
    fleet = read(f"van,{capacity},{0.37 * capacity},{capacity}", "8:00,9:00,3.1", power=power)
    schedule = planned(fleet)
    assert schedule.unserved == 0
    assert 0 <= capacity - schedule.charge[0, -1] < min(fleet.instance.level_energy, capacity / 10)
    assert "rounded down" in fleet.reading


@pytest.mark.parametrize("price", [0.02, 200, 2e6])
def test_no_trip_is_dropped_to_save_money_unless_it_is_given_a_cost(read, price):
    prices = price * (1 + np.arange(24) / 7)
    lorry = {"vehicles": "lorry,900,100,100", "trips": "10:00,14:00,700", "prices": prices}
    schedule = evqlab.solve_exact(read(**lorry, power=150).instance)
    assert (schedule.unserved, schedule.optimal) == (0, True)
    fleet = read(**lorry, power=150, unserved_cost=price / 10)
    assert list(trip_table(fleet, evqlab.solve_exact(fleet.instance)).reason) == [
        "dearer than unserved_cost"
    ]


@pytest.mark.parametrize(
    ("trips", "options", "reason"),
    [
        ("8:00,10:00,5|9:00,11:00,6", {}, "no free vehicle"),
        ("12:00,13:00,61", {}, "too little range"),
        ("12:00,13:00,55", {"reserve": 10}, "too little range"),
        ("1:00,2:00,40", {}, "no time to charge"),
        (
            "8:00,9:10,5|9:20,11:00,6",
            {},
            "no free vehicle in whole steps; a shorter step may serve it",
        ),
        ("1:50,2:00,30", {}, "no time to charge in whole steps; a shorter step may serve it"),
        ("3:00,4:00,40", {"grid_limit": 6}, "no grid capacity to charge"),
    ],
)
def test_an_unserved_trip_has_its_reason(read, trips, options, reason):
    fleet = read("van,60,10,10", trips, **options)
    table = trip_table(fleet, evqlab.solve_exact(fleet.instance))
    assert list(table.reason[table.status == "unserved"]) == [reason]


def test_a_shorter_step_serves_what_rounding_dropped(read):
    assert planned(read("van,60,10,10", "1:50,2:00,30|2:10,3:00,1", step=10)).unserved == 0


@pytest.mark.parametrize(("van", "limit"), [("van,90,9,9", 10), ("van,90,30,10", 5)])
def test_levels_are_fitted_to_a_grid_limit_that_would_drop_a_trip(read, van, limit):
    day = {"vehicles": van, "trips": "8:00,20:00,60", "grid_limit": limit}
    fleet = read(**day)
    assert planned(fleet).unserved == 0
    assert step_table(fleet, planned(fleet)).power_kw.max() <= limit + 1e-9
    fixed = read(**day, levels=2)
    assert planned(fixed).unserved == 1
    assert f"pass levels={fleet.instance.levels[-1]}" in fixed.warnings[0]


def test_levels_stay_where_the_grid_limit_does_no_harm(read):
    fleet = read("van,60,10,40", "8:00,9:00,5", grid_limit=10)
    assert fleet.instance.levels == (0, 1, 2)
    assert "only 5.5 of the grid's 10 kW" in fleet.warnings[0]
    assert not read("a,60,10,40|b,60,10,40", grid_limit=16.5).warnings
    assert planned(read("van,60,10,40", grid_limit=5)).charge[0, -1] >= 40


def test_a_reserve_that_looks_like_a_share_gets_a_warning(read):
    fleet = read("van,60,10,10", reserve=0.2)
    assert fleet.instance.vehicles[0].capacity == 59.8
    assert "pass reserve='20%'" in fleet.warnings[0]


def test_it_sells_only_for_gain(read):
    vans = {"vehicles": "a,60,40,40|b,60,10,30", "trips": "8:00,9:00,11", "bidirectional": True}
    assert planned(read(**vans)).levels.min() == 0
    levels = planned(read(**vans, prices=[200] * 12 + [500] + [200] * 11)).levels
    assert np.argwhere(levels < 0).tolist() == [[0, 12], [1, 12]]


@pytest.mark.parametrize(
    "options",
    [{"reserve": 15}, {"reserve": "25%"}, {"header": f"{HEADER},minimum charge (%)"}],
)
def test_no_battery_falls_below_the_reserve(read, options):
    day = {"trips": "8:00,9:00,20", "prices": range(900, 180, -30), "bidirectional": True}
    assert planned(read("van,60,30,20", **day)).charge.min() < 15
    schedule = planned(read("van,60,30,20" + ",25" * ("header" in options), **day, **options))
    assert schedule.unserved == 0
    assert (schedule.charge - 5.5 * schedule.levels.clip(0)).min() >= 15


def test_each_power_limit_is_obeyed_and_another_limit_is_warned_of(read):
    header = f"{HEADER},max charging power (kW),available from"
    with pytest.warns(UserWarning, match="limit|22 kW") as caught:
        fleet = read("small,60,10,30,3.7,6:00|big,600,10,500,22,", header=header)
    steps = step_table(fleet, planned(fleet)).groupby("vehicle")
    assert dict(steps.power_kw.max()) == pytest.approx({"big": 22, "small": 22 / 6})
    assert planned(fleet).charge[1, -1] >= 500
    assert fleet.warnings == tuple(str(warning.message) for warning in caught)
    assert "'available from' looks like a limit" in fleet.warnings[0]
    assert "if the chargers give less, pass power=11" in fleet.warnings[1]
    assert read("small,60,10,30,3.7,|big,600,10,50,22,", header=header, power=11).powers == (
        3.7,
        11,
    )


def test_the_reading_says_what_was_taken(read):
    fleet = read("van,60,50,30,red", "8:00,9:30,7", header="name,battery,start %,target,colour")
    for fact in (
        "'start %': initial in %, 50 to 50",
        "ignored: 'colour'",
        "'end': ends from 2025-06-03 09:30+0200 to 2025-06-03 09:30+0200, in Europe/Berlin",
        "24 rows, as 24 intervals of 60 minutes",
        "'time': starts from 2025-06-03 00:00+0200 to 2025-06-03 23:00+0200",
        "'EUR/MWh': price per MWh, 200 to 200",
        "'target' is taken to be in kWh",
    ):
        assert fact in fleet.reading


def test_sessions(read, tmp_path):
    fleet = read("=a,60,10,37.5|007,60,10,15.5", prices=[10, 20, 30, *range(100, 121)])
    write_csv(session_table(fleet, evqlab.solve_exact(fleet.instance)), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8").replace("2025-06-03 ", "").splitlines() == [
        "vehicle,from,to,power_kw,energy_kwh,cost",
        "'=a,00:00+02:00,02:00+02:00,11.0,22.0,0.33",
        "'=a,02:00+02:00,03:00+02:00,5.5,5.5,0.165",
        "007,00:00+02:00,01:00+02:00,5.5,5.5,0.055",
    ]


@pytest.mark.parametrize(
    ("day", "offset", "hours"), [("2025-03-30", "+02:00", 23), ("2025-10-26", "+01:00", 25)]
)
def test_offsets_alone_do_not_settle_a_day_when_the_clocks_change(read, day, offset, hours):
    tables = ("van,60,10,10", f"{day} 08:00{offset},{day} 09:00{offset},1", [200] * hours)
    with pytest.raises(evq.InputError, match="pass timezone"):
        read(*tables, day=day, timezone=None)
    assert read(*tables, day=day).instance.steps == hours


def test_the_callers_options_stay_as_they_were(read):
    options = {"columns": {"capacity": "cap"}, "units": {"initial": "%"}, "distance_unit": "km"}
    before = copy.deepcopy(options)
    assert read("van,60,10,10", **options).vehicles[0].initial == pytest.approx(6)
    assert options == before


@pytest.mark.parametrize(
    "options",
    [
        {"hours": float("nan")},
        {"power": "fast"},
        {"levels": 0},
        {"bidirectional": "no"},
        {"grid_limit": -1},
        {"unserved_cost": -1},
        {"reserve": "120%"},
        {"columns": {"capasity": "x"}},
        {"units": {"initial": "litres"}},
        {"stamps": "middle"},
        {"series": 3},
        {"dayfirst": "maybe"},
        {"decimal": ";"},
        {"encoding": 8},
        {"sheet": 1.5},
        {"units": "distance=furlong"},
        {"decimal": True},
        {"units": "start=h"},
    ],
    ids=str,
)
def test_senseless_options(read, options):
    with pytest.raises(evq.InputError, match=next(iter(options)).removesuffix("s")):
        read("van,60,10,10", "8:00,9:00,1", **options)


def test_senseless_arguments(read):
    fleet, other = read("van,60,10,10"), evqlab.solve_exact(evq.random_instance(2, 2, 1))
    for function, *arguments in [
        (session_table, fleet, other),
        (trip_table, None, other),
        (why_unserved, other, evq.Trip(9, 9, 1)),
        (coarse_piece, fleet),
        (write_csv, [], "out.csv"),
        (evqlab.solve_exact, fleet),
        (evqlab.charge_on_arrival, other.instance, [[2]]),
    ]:
        with pytest.raises(evq.InputError):
            function(*arguments)
