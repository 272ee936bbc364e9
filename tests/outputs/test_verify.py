import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def heuristic(homes):
    """The equilibrium, but `=1+1` charges at full power from its arrival."""
    schedule = homes.tables["schedule"].copy()
    need_kwh = schedule.iloc[0, 1:].sum()
    schedule.iloc[0, 1:] = np.clip(need_kwh - 1.4 * np.arange(10), 0, 1.4)
    return schedule


def test_an_untouched_result_is_certified_again(cli, saved):
    run = cli("--verify", saved, "--json")
    assert (run.exit_code, run.json["status"]) == (0, "certified")
    assert (run.json["edited"], run.json["deviations"]) == ([], [])
    assert run.json["decision_tables"] == ["slots", "schedule"]
    assert cli("--verify", saved / "result.json").exit_code == 0


def test_a_heuristic_learns_who_would_deviate_and_by_how_much(cli, saved, heuristic):
    heuristic.to_csv(saved / "schedule.csv", index=False)
    run = cli("--verify", saved, "--json")
    assert (run.exit_code, run.json["edited"]) == (3, ["schedule.csv"])
    (gain,) = [d for d in run.json["deviations"] if d["name"] == "=1+1"]
    assert gain["kind"] == "gain"
    assert gain["amount"] > 0.01

    shown = cli("--verify", saved)
    row = next(line for line in shown.out.splitlines() if line.lstrip().startswith("=1+1"))
    assert "Who would deviate" in shown.out
    assert float(row.split()[1]) == pytest.approx(100 * gain["amount"], rel=1e-3)
    assert "Not certified" in shown.err


@pytest.mark.parametrize(
    "saved_as",
    [
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "float_format": "%.15g"},
        {"sep": "\t", "encoding": "utf-16"},
        {"quoting": 1},
    ],
)
def test_a_file_saved_again_by_a_spreadsheet_is_still_certified(cli, saved, saved_as):
    for file in saved.glob("*.csv"):
        table = pd.read_csv(file, dtype={"name": str}, keep_default_na=False, na_values=[""])
        table.to_csv(file, index=False, **saved_as)
    run = cli("--verify", saved, "--json")
    assert run.exit_code == 0, run.err
    assert "schedule.csv" in run.json["edited"]


def test_a_workbook_stands_in_for_a_table(cli, saved):
    schedule = pd.read_csv(saved / "schedule.csv", dtype={"name": str}, keep_default_na=False)
    schedule.loc[schedule["name"] == "NA", "slot_4"] = 0
    schedule.to_excel(saved / "schedule.xlsx", index=False)
    assert cli("--verify", saved, "--json").json["certificate"]["worst_player"] == "NA"

    schedule.to_csv(saved / "schedule.csv", index=False)
    run = cli("--verify", saved)
    assert run.exit_code == 2
    assert "schedule.csv and schedule.xlsx" in run.err


def test_an_edit_that_the_certificate_does_not_read_is_pointed_out(cli, saved, homes):
    homes.tables["customers"].assign(energy_kwh=1).to_csv(saved / "customers.csv", index=False)
    assert "does not read customers.csv" in cli("--verify", saved).out


def test_rounded_decisions_pass_under_a_wider_tolerance(cli, saved, homes):
    homes.tables["schedule"].round(3).to_csv(saved / "schedule.csv", index=False)
    assert cli("--verify", saved).exit_code == 3
    assert cli("--verify", saved, "--set", "tolerance=1e-2").exit_code == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.iloc[1:], "rows, not"),
        (lambda table: table.drop(columns="slot_3"), "no column slot_3"),
        (lambda table: table.assign(slot_3="lots"), "slot_3 is not a finite number"),
        (lambda table: table.replace({"NA": "N/B"}), "no row for NA"),
        (lambda table: table.iloc[:0], "no rows"),
    ],
)
def test_a_spoilt_schedule_is_refused(cli, saved, homes, spoil, message):
    spoil(homes.tables["schedule"]).to_csv(saved / "schedule.csv", index=False)
    run = cli("--verify", saved)
    assert (run.exit_code, run.out) == (2, "")
    assert message in run.err


def test_a_missing_table_or_result_is_refused(cli, saved):
    (saved / "schedule.csv").unlink()
    assert "has lost its table schedule" in cli("--verify", saved).err
    assert "has no result.json" in cli("--verify", saved / "nowhere").err
