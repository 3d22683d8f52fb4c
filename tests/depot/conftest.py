import pandas as pd
import pytest
from solver_clock import solver_clock  # noqa: F401

import evqlab


@pytest.fixture
def read(write):
    def read(
        vehicles,
        trips="",
        prices=(200,) * 24,
        header="name,capacity,initial,required",
        trip_header="start,end,energy",
        day="2025-06-03",
        **options,
    ):
        """In the texts, | ends a line. The prices are for each hour from local midnight."""
        hours = pd.date_range(day, periods=len(prices), freq="h", tz="Europe/Berlin")
        tables = {
            "vehicles": f"{header}|{vehicles}",
            "trips": f"{trip_header}|{trips}",
            "prices": pd.Series(prices, hours, name="EUR/MWh").to_csv(index_label="time"),
        }
        files = [write(text.replace("|", "\n"), f"{name}.csv") for name, text in tables.items()]
        options = {"step": 60, "timezone": "Europe/Berlin"} | options
        return evqlab.read_fleet(*files, day=day, **options)

    return read
