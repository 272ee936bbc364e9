import json

import pandas as pd
import pytest

import evgames
from evgames.core.errors import InputError

# Each holds one session, of 12.5 kWh from 08:30 to 11:00 local time on 14 June 2023.
LOGS = {
    "acn": json.dumps(
        {
            "_meta": {"site": "a"},
            "_items": [
                {
                    "connectionTime": "Wed, 14 Jun 2023 15:30:00 GMT",
                    "doneChargingTime": "Wed, 14 Jun 2023 16:00:00 GMT",
                    "disconnectTime": "Wed, 14 Jun 2023 18:00:00 GMT",
                    "kWhRequested": 40,
                    "kWhDelivered": 12.5,
                    "timezone": "America/Los_Angeles",
                    "userInputs": [{"minutesAvailable": 5}],
                }
            ],
        }
    ),
    "elaadnl": """
        TransactionId;UTCTransactionStart;UTCTransactionStop;ConnectedTime;TotalEnergy;MaxPower
        1;14/06/2023 06:30;14/06/2023 09:00;2,5;12,5;7,4""",
    "decoy hours": """
        Start_plugin_hour;Start_plugin;End_plugout_hour;End_plugout;El_kWh
        8;14.06.2023 08:30;11;14.06.2023 11:00;12,5""",
    "utc with a zone column": """
        Start_Date___Time,Start_Time_Zone,End_Date___Time,Energy__kWh_,GHG_Savings__kg_
        2023/06/14 14:30:00+00,MDT,2023/06/14 17:00:00+00,12.5,3""",
    "local with a zone column": """
        Start Date,Start Time Zone,End Date,Transaction Date (Pacific Time),Energy (kWh),Fee
        6/14/2023 8:30,PDT,6/14/2023 11:00,6/14/2023 11:01,12.5,0""",
    "dates and times apart": """
        Start Date,Start Time,End Date,End Time,Total kWh
        2023-06-14T00:00:00,08:30,2023-06-14T00:00:00,11:00,12.5""",
    "one date": "Date,From,To,Consumption\n14 Jun 2023,8:30 AM,11:00 AM,12.5",
    "watt hours": "Arrival,Departure,Energy (Wh),Pmax (W)\n"
    "2023-06-14 08:30,2023-06-14 11:00,12500,7400",
    "duration": "start_date,charging_time_hh_mm_ss,energy_kwh\n"
    "2023-06-14T08:30:00-04:00,2:30:00,12.5",
    "minutes": "Plug in,Duration (min),kWh\n2023-06-14 08:30,150,12.5",
    "other energies": """
        Battery Capacity (kWh),Charging Start Time,Charging End Time,Energy Consumed (kWh)
        60,2023-06-14 08:30,2023-06-14 11:00,12.5""",
    "created and ended": """
        sessionId,kwhTotal,created,ended,startTime,endTime
        1,12.5,0023-06-14 08:30:00,0023-06-14 11:00:00,8,11""",
    "plugged before charging": """
        ChargeStart,ChargeEnd,PluggedIn,Unplugged,ConsumedkWh
        2023-06-14 09:00,2023-06-14 10:00,2023-06-14 08:30,2023-06-14 11:00,12.5""",
    "parquet": pd.DataFrame(
        {
            "start": pd.to_datetime(["2023-06-14 08:30"]).tz_localize("Asia/Tokyo"),
            "end": pd.to_datetime(["2023-06-14 11:00"]).tz_localize("Asia/Tokyo"),
            "kwh": [12.5],
        }
    ).to_parquet(),
}
LOG = """
    id,site,start,end,energy_kwh,power_kw,efficiency
    a,North,2023-06-13 22:00,2023-06-14 06:00,8,,0.9
    b,North,2023-06-14 10:00,2023-06-14 11:00,22,11,0.8
    c,South,2023-06-14 18:00,2023-06-15 06:00,12,3.7,0.7
    d,South,2023-06-15 10:00,2023-06-15 11:00,5,11,1
    e,South,2023-06-14 10:00,,5,11,1
    f,South,2023-06-14 10:00,2023-06-14 10:00,5,11,1
    g,South,2023-06-14 10:00,2023-06-14 11:00,0,11,1
    h,South,2023-06-14 10:00,2023-06-14 11:00,n/a,11,1
    """


def stays(scenario, *keys):
    keys = keys or ("arrival", "departure", "energy_kwh", "power_kw")
    return scenario.customers.frame()[list(keys)].to_numpy().tolist()


@pytest.mark.parametrize("log", LOGS)
def test_usual_logs_need_only_a_day(write, retailer, inspect, log):
    scenario = retailer(customers={"file": write(LOGS[log]), "day": "2023-06-14"})
    assert stays(scenario) == [["08:30", "11:00", 12.5, 7.4]]
    assert inspect(LOGS[log])["kind"] == "sessions"


@pytest.mark.parametrize("log", ["elaadnl", "decoy hours", "other energies"])
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_the_case_of_headers_changes_nothing(inspect, log, case):
    facts = inspect(case(LOGS[log]))
    assert (facts["first_arrival"], facts["total_kwh"]) == ("2023-06-14 08:30", 12.5)


def test_stays_are_clipped_and_powers_follow_the_stated_rule(write, retailer):
    scenario = retailer(customers={"file": write(LOG), "day": "2023-06-14"})
    assert stays(
        scenario, "name", "arrival", "departure", "energy_kwh", "power_kw", "efficiency"
    ) == [
        ["a", "00:00", "06:00", 6, 7.4, 0.9],
        ["b", "10:00", "11:00", 22, 22, 0.8],
        ["c", "18:00", "00:00+1", 6, 3.7, 0.7],
    ]
    notes = " ".join(scenario.notes)
    assert "4 of 8 rows are usable" in notes
    assert "2 stays that cross the horizon were clipped" in notes
    assert "1 with no charger power got 7.4 kW" in notes
    assert evgames.solve(scenario).certificate.certified


def test_site_crossing_and_set(write, retailer):
    reference = {"file": write(LOG), "day": "2023-06-14"}
    assert retailer(customers={**reference, "site": "north"}).customers.names == ["a", "b"]
    assert retailer(customers={**reference, "crossing": "drop"}).customers.names == ["b"]
    overnight = retailer(customers={**reference, "set": {"power_kw": 50}}, start="12:00")
    assert stays(overnight) == [["18:00", "06:00+1", 12, 50], ["10:00+1", "11:00+1", 5, 50]]
    with pytest.raises(InputError, match="did you mean South"):
        retailer(customers={**reference, "site": "Suoth"})


@pytest.mark.parametrize("day", [{}, {"day": "2023-07-01"}])
def test_without_a_fitting_day_the_busiest_is_suggested(write, retailer, day):
    with pytest.raises(InputError, match=r"from 2023-06-13 to 2023-06-15.*busiest, 2023-06-14"):
        retailer(customers={"file": write(LOG), **day})


def test_inspect_counts_unusable_rows_by_reason(write, cli):
    facts = cli("--inspect", write(LOG), "--json").json
    assert [facts[key] for key in ("kind", "rows", "usable", "total_kwh")] == ["sessions", 8, 4, 47]
    assert facts["skipped"] == {
        "no departure": 1,
        "no energy": 1,
        "departure not after arrival": 1,
        "energy not above 0": 1,
    }
    shown = cli("--inspect", write(LOG), "--set", "site=North", "--day", "2023-06-14").out
    assert "day kwh              28" in shown
    assert max(map(len, shown.splitlines())) < 80


@pytest.mark.parametrize(
    ("day", "hours", "stay"),
    [("2023-03-26", 23, ["01:00", "07:00"]), ("2023-10-29", 25, ["01:00", "09:00"])],
)
def test_sessions_line_up_with_a_series_on_a_clock_change_day(write, retailer, day, hours, stay):
    times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Oslo")
    load = write("\n".join(["time,kW", *(f"{t:%Y-%m-%d %H:%M},{t.hour}" for t in times)]), "l.csv")
    log = write(f"start,end,kWh\n{day} 01:00,{day} 08:00,5\n{day} 23:00,{day} 24:00,1\n")
    scenario = retailer(customers={"file": log, "day": day}, base_load_kw={"file": load})
    assert scenario.slots == hours
    assert stays(scenario, "arrival", "departure")[0] == stay
    begin, end = scenario.horizon.stays(*map(scenario.customers.column, ("arrival", "departure")))
    assert [scenario.base_load_kw[int(slot)] for slot in (end[0], begin[1])] == [8, 23]
    assert end[1] == hours


def test_a_listed_series_sets_the_length_to_clip_to(write, retailer):
    reference = {"file": write(LOG), "day": "2023-06-14"}
    scenario = retailer(customers=reference, base_load_kw=[1, 1, 1], start="17:00")
    assert stays(scenario) == [["18:00", "20:00", 2, 3.7]]


def test_utc_is_converted_or_else_noted(write, retailer):
    reference = {"file": write("start,end,kWh\n2023-06-14T06:30Z,2023-06-14T09:00Z,5\n")}
    assert any("set `timezone`" in note for note in retailer(customers=reference).notes)
    local = retailer(customers={**reference, "timezone": "europe/oslo"})
    assert stays(local, "arrival") == [["08:30"]]


def test_dates_that_a_spreadsheet_swapped_are_refused_until_settled(inspect):
    days = pd.date_range("2023-09-01", "2023-10-31")
    written = [f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%Y-%m-%d}" for d in days]
    log = "start,end,kWh\n" + "".join(f"{day} 08:00,{day} 09:00,5\n" for day in written)
    with pytest.raises(InputError, match='swapped day and month: set `date_order` to "swapped"'):
        inspect(log)
    assert inspect(log, date_order="swapped")["first_arrival"] == "2023-09-01 08:00"
    assert inspect(log, date_order="ymd")["first_arrival"] == "2023-01-09 08:00"


def test_day_or_month_first(inspect):
    by_day = "start,end,kWh\n01/02/2023 08:00,01/02/2023 09:00,5\n"
    with pytest.raises(InputError, match=r"row 2.*`date_order`"):
        inspect(by_day)
    assert inspect(by_day, date_order="mdy")["busiest_day"] == "2023-01-02"
    overnight = inspect("start,end,kWh\n01/02/2023 22:00,02/02/2023 06:00,5\n")
    assert overnight["median_stay_hours"] == 8
    assert "`date_order`" in overnight["notes"][0]
    with pytest.raises(InputError, match="no date in the order mdy"):
        inspect(by_day.replace("01/02", "13/02"), date_order="mdy")


@pytest.mark.parametrize("header", ["energy", "energy_kwh"])
def test_watt_hours_in_doubt_are_refused_until_settled(inspect, header):
    log = f"start,end,{header}\n2023-06-14 08:00,2023-06-14 12:00,12500\n"
    with pytest.raises(InputError, match="`energy_unit`"):
        inspect(log)
    assert inspect(log, energy_unit="Wh")["total_kwh"] == 12.5


def test_unknown_columns_can_be_named(write, retailer):
    path = write("Paiva,Alku,Loppu,Maara\n14.6.2023,08:30,11:00,12.5\n")
    with pytest.raises(InputError, match=r"columns = \{ arrival"):
        retailer(customers={"file": path})
    columns = {"arrival": ["Paiva", "Alku"], "departure": "Loppu", "energy_kwh": "Maara"}
    assert stays(retailer(customers={"file": path, "columns": columns})) == [
        ["08:30", "11:00", 12.5, 7.4]
    ]
    with pytest.raises(
        InputError, match=r"columns.arival is not a known key: did you mean arrival"
    ):
        retailer(customers={"file": path, "columns": {"arival": "Alku"}})


def test_two_likely_energies_are_not_guessed_between(inspect):
    with pytest.raises(InputError, match="several columns that may be energy_kwh"):
        inspect("start,end,AC kWh,DC kWh\n2023-06-14 08:00,2023-06-14 12:00,10,9\n")


def test_a_meter_export_is_not_taken_for_sessions(inspect):
    rows = [f"0.5,2023-06-14T{h:02d}:00Z,2023-06-14T{h + 1:02d}:00Z" for h in range(12)]
    assert inspect("\n".join(["Consumption (kWh),Start,End", *rows]))["kind"] == "series"


def test_a_log_runs_in_the_anxiety_and_prospect_games(write):
    vehicles = {"file": write(LOG), "day": "2023-06-14"}
    anxiety = {
        "model": "anxiety",
        "vehicles": vehicles,
        "station": {"price": 0.2, "capacity_kw": 9},
    }
    prospect = {
        "model": "prospect",
        "start": "09:00",
        "base_load_kwh": [5, 6, 4, 3],
        "tariff": {"slope": 0.01},
        "aggregators": [{"vehicles": vehicles, "deviation_weight": 1}],
    }
    for data in (anxiety, prospect):
        assert evgames.solve(evgames.load({"format": 1, **data})).certificate.certified
