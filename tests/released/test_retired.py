"""Released helpers that the readers no longer use still do their jobs."""

import os

import pandas as pd
import pytest

from evqlab.cli import schedule
from evqlab.depot.readers import intervals, layout, table, times, vehicles, zones


def test_a_table_reads_prices_step_by_step(write):
    path = write("Title\nday,time (CET),EUR/MWh,note\n20250218,01:00,7,\n20250218,02:00,8,")
    assert layout.text_rows(path, None)[0][0] == (1, ["Title"])
    found = times.spelt_out(table.read_table(path).told(["price"], "price=eur"))
    assert found.free() == ["day", "time (CET)", "note"]
    assert str(zones.zone_of(found, "time (CET)")) == "Europe/Berlin"
    rows, _ = intervals.intervals(found, intervals.time_headers(found), None, None, None)
    assert list(rows.time) == list(pd.date_range("2025-02-18", periods=2, freq="h", tz="UTC"))
    assert list(found.numbers(found.column("price"))) == [7, 8]
    assert "'day': date" in found.record("prices")["reading"]


def test_a_table_reads_charges(write):
    found = table.read_table(write("name,size,now (%)\nvan,60,50"))
    capacity = vehicles.kilowatt_hours(found, "size", None)
    assert list(vehicles.kilowatt_hours(found, "now (%)", None, capacity)) == pytest.approx([30])


def test_plain_text_is_written_as_flags():
    message = "pass columns={'capacity': 'pack size'} or distance_unit='km'"
    quote = '"' if os.name == "nt" else "'"
    expected = f"pass --columns={quote}capacity=pack size{quote} or --distance-unit=km"
    assert schedule.as_command(message) == expected
