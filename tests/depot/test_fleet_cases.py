"""Small tables that are easy to read or plan wrongly. cases/cases.json has the right outcomes."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import evq
import evqlab
from evqlab import depot
from evqlab.depot.readers.trips import read_trips
from evqlab.depot.readers.vehicles import read_vehicles

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "cases.json").read_text("utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check_prices(path, case):
    prices = evqlab.read_prices(path, **case["options"])
    assert list(prices[: len(case["starts_with"])]) == pytest.approx(case["starts_with"])
    assert f"{prices.index[0]:%F %R}".startswith(case.get("first_utc", ""))
    assert f"{prices.index[-1]:%F %R}" >= case.get("last_utc_at_least", "")


def check_trips(path, case):
    trip = read_trips(path, **case["options"]).iloc[0]
    assert trip.energy == pytest.approx(case["energy"])
    assert "end_local" not in case or trip.end.tz_localize(None) == pd.Timestamp(case["end_local"])


def check_vehicles(path, case):
    vehicles = read_vehicles(path, **case["options"])
    if "names" in case:
        assert [vehicle.name for vehicle in vehicles] == case["names"]
        return
    (v,) = vehicles
    assert [v.capacity, v.initial, v.required] == pytest.approx(case["capacity_initial_required"])


def check_fleet(path, case):
    files = [path / f"{name}.csv" for name in ("vehicles", "trips", "prices")]
    schedule = evqlab.solve_exact(evqlab.read_fleet(*files, **case["options"]).instance)
    assert schedule.serves.sum() == case["served"]
    assert (schedule.levels < 0).any() == case.get("sells", False)


def check_plan(path, case):
    files = [path / f"{name}.csv" for name in ("vehicles", "trips", "prices")]
    plan = depot.plan_day(fleet := evqlab.read_fleet(*files, **case["options"]))
    trips = depot.trip_table(fleet, plan.schedule).set_index("trip")
    steps = depot.step_table(fleet, plan.schedule)
    by_vehicle = steps.groupby("vehicle")
    assert len(by_vehicle) == case.get("vehicles", len(fleet.vehicles))
    assert "served" not in case or sum(trips.status == "served") == case["served"]
    for trip, vehicle in case.get("vehicle_of_trip", {}).items():
        assert trips.vehicle[trip] == (vehicle or "")
    for trip, start in case.get("utc_start_of_trip", {}).items():
        assert trips.start[trip] == pd.Timestamp(start, tz="UTC")
    for vehicle, most in case.get("kw_at_most", {}).items():
        assert by_vehicle.power_kw.max()[vehicle] <= most
    for vehicle, least in case.get("final_kwh_at_least", {}).items():
        assert by_vehicle.charge_kwh.last()[vehicle] >= least - 1e-9
    assert "cost_at_most" not in case or steps.cost.sum() <= case["cost_at_most"] + 1e-9
    assert "charged_by" not in case or steps.end[steps.power_kw > 0].max() <= case["charged_by"]
    lines, patterns = depot.actions(plan).splitlines(), case.get("one_line_names", [])
    assert any(all(re.search(pattern, line) for pattern in patterns) for line in lines)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_right_outcome(case):
    checks = {"prices": check_prices, "trips": check_trips, "vehicles": check_vehicles}
    checks["plan"] = check_plan
    check, message = checks.get(case["read"], check_fleet), None
    try:
        check(FOLDER / case["file"], case)
    except evq.InputError as error:
        message = str(error).rpartition(case["file"])[2]
    words = case.get("refusal_names") or case.get("or_refusal_names")
    assert message is None or (words and re.search("|".join(words), message)), message
    assert message or "refusal_names" not in case
