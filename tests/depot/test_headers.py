"""Tables as people type them. In the texts here, | ends a line."""

from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

import evq
import evqlab
from evqlab.depot.readers.trips import read_trips
from evqlab.depot.readers.vehicles import read_vehicles
from evqlab.depot.readers.vocabulary import says

BERLIN = {"timezone": "Europe/Berlin"}
HOUR = "2025-02-18 08:00,2025-02-18 09:00"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def table(write):
    return lambda text: write(text.replace("|", "\n"))


def two_prices(header, cells="21.5"):
    return f"time,{header}|2025-02-18T00:00Z,{cells}|2025-02-18T01:00Z,{cells}"


@pytest.mark.parametrize(
    ("text", "unit", "per_mwh"),
    [
        (two_prices("Price inc VAT (pence per kWh)"), None, 215),
        (two_prices("Spotpris øre/kWh"), None, 215),
        (two_prices("pricePerKwhCents"), None, 215),
        (two_prices("price per kWh", "21.5p"), None, 215),
        (two_prices("price (ct)"), "kWh", 215),
        (two_prices("price,unit", "21.5,ct/kWh"), None, 215),
        ("Prices in ct/kWh|" + two_prices("price per kWh"), None, 215),
        (two_prices("Price (JPY/kWh)"), None, 21500),
        (two_prices("Spot,Volume (MWh)", "21.5,900"), "MWh", 21.5),
        (two_prices("Price incl. tax,volume", "21.5,900"), "MWh", 21.5),
        (two_prices("value,PriceArea", "21.5,DK1"), "MWh", 21.5),
    ],
)
def test_the_column_and_unit_of_prices(table, text, unit, per_mwh):
    assert list(evqlab.read_prices(table(text), unit=unit)) == pytest.approx([per_mwh] * 2)


@pytest.mark.parametrize("other", ["CO2 price (EUR/t)", "VAT rate", "price area", "Cost (EUR)"])
def test_a_column_that_only_sounds_like_the_price_is_not_taken(table, other):
    with pytest.raises(evq.InputError, match="pass column='value'"):
        evqlab.read_prices(table(two_prices(f"value,{other}", "21.5,3")), unit="MWh")


@pytest.mark.parametrize(
    ("header", "first", "second", "utc"),
    [
        ("Interval Ending", "2025-07-15 01:00", "2025-07-15 02:00", "07-14 22:00"),
        ("INTERVALENDTIME_GMT", "2025-07-15 01:00", "2025-07-15 02:00", "07-15 00:00"),
        ("Time (EST)", "2025-07-15 01:00", "2025-07-15 02:00", "07-15 06:00"),
        ("Time (ET)", "2025-07-15 01:00", "2025-07-15 02:00", "07-15 05:00"),
        ("Time (London)", "2025-07-15 01:00", "2025-07-15 02:00", "07-15 00:00"),
        ("Time (+05:30)", "2025-07-15 01:00", "2025-07-15 02:00", "07-14 19:30"),
        ("Time (Sydney)", "2025-07-15 01:00", "2025-07-15 02:00", "07-14 15:00"),
        ("Fin", "2025-07-15 01:00", "2025-07-15 02:00", "07-14 22:00"),
        ("Date et heure", "2025-07-15 01:00", "2025-07-15 02:00", "07-14 23:00"),
        ("Date (UTC),Time", "2025-07-15,01:00", "2025-07-15,02:00", "07-15 01:00"),
        ("Date,Hour", "07/15/2025,0", "07/15/2025,1", "07-14 22:00"),
        ("Date,HE", "07/15/2025,HE01", "07/15/2025,HE02", "07-14 22:00"),
        ("Date,Hour Ending", "07/15/2025,24:00", "07/16/2025,01:00", "07-15 21:00"),
        ("timestamp", "1752537600000", "1752541200000", "07-15 00:00"),
        ("time", "2025071501", "2025071502", "07-14 23:00"),
    ],
)
def test_when_a_price_begins(table, header, first, second, utc):
    prices = evqlab.read_prices(table(f"{header},EUR/MWh|{first},1|{second},2"), **BERLIN)
    assert list(prices.index) == list(pd.date_range(f"2025-{utc}Z", periods=2, freq="h"))


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize(("header", "per_hour"), [("Hour", 1), ("Settlement Period", 2)])
def test_numbered_hours_when_the_clocks_change(table, day, hours, header, per_hour):
    numbers = list(range(1, hours * per_hour + 1))
    text = f"Date,{header},EUR/MWh|" + "|".join(f"{day},{k},{k}" for k in numbers)
    prices = evqlab.read_prices(table(text), stamps="end", **BERLIN)
    assert list(prices) == numbers
    assert prices.index[0] == pd.Timestamp(day, tz="Europe/Berlin")
    assert pd.Timedelta(prices.index.freq) == pd.Timedelta(hours=1 / per_hour)


@pytest.mark.parametrize(
    "head",
    [
        "Time,North,South|,EUR/MWh,EUR/MWh",
        ",North,South|Time,Price (EUR/MWh),Price (EUR/MWh)",
        "Time,North (EUR/MWh),South (EUR/MWh)|local,day-ahead,spot",
    ],
)
def test_two_header_lines(table, head):
    text = f"{head}|2025-02-18 00:00,1,2|2025-02-18 01:00,3,4"
    assert list(evqlab.read_prices(table(text), "South", **BERLIN)) == [2, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Hour 1,Hour 2,Hour 3|2025-02-18,7,8,9", "across the page"),
        ("Date,00:00,00:30,01:00,01:30|2025-02-18,7,8,9,6", "across the page"),
        ("[1,2,3]", "JSON"),
        ("time,EUR/MWh|45821.25,7|45821.5,8", "day numbers"),
        ("<?xml version='1.0'?>", "XML"),
        ("name,capacity|van,60", "no column holds times"),
    ],
)
def test_what_is_no_table_of_times_is_refused_as_that(table, text, cause):
    with pytest.raises(evq.InputError, match=cause):
        evqlab.read_prices(table(text), **BERLIN)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("duration", "1:30"),
        ("duration", "1h 30m"),
        ("duration", "90 min"),
        ("Duration (h)", "1.5"),
        ("Duration (mm:ss)", "90:00"),
        ("trip_seconds", "5400"),
    ],
)
def test_durations(table, header, cell):
    trips = read_trips(table(f"start,{header},kWh|2025-02-18 23:00,{cell},4"), **BERLIN)
    assert trips.end.item() == pd.Timestamp("2025-02-19 00:30", tz="Europe/Berlin")


@pytest.mark.parametrize(
    "text",
    [
        "date,leave,back,kWh|18.02.2025,10:00 PM,2:00 AM,4",
        "start date,start time,end date,end time,kWh|18.02.2025,22:00,19.02.2025,02:00,4",
        "start,end,kWh|2025-02-18 22:00,02:00,4",
    ],
)
def test_trips_over_midnight(table, text):
    trips = read_trips(table(text), **BERLIN)
    assert (trips.end - trips.start).item() == pd.Timedelta(hours=4)


@pytest.mark.parametrize(
    ("header", "energy"),
    [("Consumption (kWh)", 3), ("Energy charged (kWh)", 8), ("Battery at start (kWh)", 8)],
)
def test_only_a_trips_own_energy_counts_before_its_distance(table, header, energy):
    trips = read_trips(table(f"start,end,km,{header}|{HOUR},40,3"), consumption=0.2, **BERLIN)
    assert trips.energy.item() == pytest.approx(energy)
    assert len(trips.attrs["warnings"]) == (energy == 8)


@pytest.mark.parametrize(
    "text",
    [
        "name,capacity,initial,required|van,90,40%,100%",
        "name,capacity,initial (per cent),required|van,90,40,full",
        "name,capacity (kg),battery,start time,initial,required|van,900,90,08:00,36,90",
        "name,capacity,initial,required,min SoC,charger|van,90,36,90,20,3",
    ],
)
def test_vehicles(table, text):
    assert read_vehicles(table(text)) == (evq.Vehicle(36, 90, 90, "van"),)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "Vehicles": [("name", "capacity", "initial", "required"), ("007", 60.125, 0.4, 30)],
        "Trips": [("date", "start", "end", "kWh"), (datetime(2025, 6, 3), time(8), time(9, 30), 5)],
        "June": [("time", "ct/kWh"), *((datetime(2025, 6, 3, h), 1.234 + h) for h in range(24))],
    }
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book["Vehicles"]["C2"].number_format = "0%"
    book.save(path := tmp_path / "depot.xlsx")
    with pytest.raises(evq.InputError, match="which of the sheets"):
        evqlab.read_fleet(path, path, path, **BERLIN)
    instance = evqlab.read_fleet(path, path, path, sheet={"prices": "June"}, **BERLIN).instance
    assert instance.vehicles == (evq.Vehicle(pytest.approx(24.05), 30, 60.125, "007"),)
    assert instance.trips == (evq.Trip(16, 18, 5, "row 2"),)
    assert instance.prices[1:3] == pytest.approx([0.01234, 0.02234])


@pytest.mark.parametrize(
    ("header", "doubt"),
    [("Time (MSK),price", "MSK is no known zone"), ("time,Temperature", "is taken as the price")],
)
def test_a_header_that_is_not_understood_gets_a_warning(table, header, doubt):
    path = table(f"{header}|2025-07-15 01:00,1|2025-07-15 02:00,2")
    with pytest.warns(UserWarning, match=doubt):
        evqlab.read_prices(path, unit="MWh", **BERLIN)


def test_rows_without_a_price_are_counted_or_refused(table):
    prices = evqlab.read_prices(table(two_prices("EUR/MWh") + "|2025-02-18T02:00Z,n/a"))
    assert "for lack of a price: 1" in prices.attrs["reading"]
    with pytest.raises(evq.InputError, match="no prices below the header"):
        evqlab.read_prices(table("time,EUR/MWh"))


def test_a_pasted_table_with_accents_as_macos_writes_them(table):
    (van,) = read_vehicles(table("```csv|name,capacity,initial,required|Mu\u0308hle,60,20,30|```"))
    assert van.name == "Mühle"


@pytest.mark.parametrize(
    "header", ["Energy (kWh) incl. heating", "Battery energy used (kWh)", "Electricity (kWh)"]
)
def test_other_names_for_a_trips_energy(table, header):
    path = table(f"start,end,Battery (kWh),{header}|{HOUR},60,8")
    assert list(read_trips(path, **BERLIN).energy) == [8]


@pytest.mark.parametrize("limit", ["Charge rate (A)", "Lowest SoC", "Wallbox", "Mindestladung (%)"])
def test_a_limit_that_is_not_obeyed_gets_a_warning(table, limit):
    with pytest.warns(UserWarning, match="looks like a limit"):
        read_vehicles(table(f"name,capacity,initial,required,{limit}|van,60,20,30,16"))


def test_a_wanted_charge_is_the_required_one():
    assert says("Charge wanted (%)", "required")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Plate (DE),Model name", "A 1,Hauler|A 2,Hauler"),
        ("Model name,Plate (DE)", "Hauler,A 1|Mule,A 2"),
        ("Driver name,Reg (UK)", "Kim,A 1|Sam,A 2"),
        ("Depot ID,VIN", "7,A 1|8,A 2"),
        ("Brand name,Amtl. Kennzeichen", "Mule,A 1|Ox,A 2"),
        ("Vehicle,Numberplate", "Hauler,A 1|Hauler,A 2"),
        ("Vehicle colour,Kenteken", "red,A 1|blue,A 2"),
        ("Registration date,Model", "2021-03-04,A 1|2022-05-06,A 2"),
        ("Plate (DE),Model", ",A 1|X 9,A 2"),
        ("Plate (DE),Short name", "X 8,A 1|X 9,A 2"),
    ],
)
def test_vehicles_are_named_by_what_is_their_own(table, header, rows):
    text = f"capacity,initial,required,{header}|60,30,30," + rows.replace("|", "|60,30,30,")
    assert [vehicle.name for vehicle in read_vehicles(table(text))] == ["A 1", "A 2"]


def undated_trips(read, header, first, second, **options):
    rows = f"{first},07:00,09:00,8|{second},11:00,13:00,9"
    fleet = read("Elm,60,40,30", rows, trip_header=f"{header},start,end,energy", **options)
    return list(fleet.trips.start.dt.strftime("%d %H"))


@pytest.mark.parametrize(
    "column",
    [
        ("work_day_id", 1, 2),
        ("Day shift", "yes", "no"),
        ("Day rate (EUR)", 120, 95),
        ("Stops per day", 14, 9),
        ("Date created", "2025-05-20", "2025-05-28"),
    ],
)
def test_a_column_that_only_sounds_like_a_date_dates_no_trip(read, column):
    assert undated_trips(read, *column) == ["03 07", "03 11"]


def test_a_column_that_may_tell_days_apart_is_not_ignored_in_silence(read):
    with pytest.warns(UserWarning, match="'day_id' holds no dates"):
        undated_trips(read, "day_id", 1, 2)
    with pytest.raises(evq.InputError, match=r"to ignore the column.*'date': ''"):
        undated_trips(read, "Day plan", "A", "B")
    assert undated_trips(read, "Day plan", "A", "B", columns={"date": ""}) == ["03 07", "03 11"]
