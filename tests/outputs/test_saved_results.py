import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import evgames
from evgames.core.scenario import MAX_INLINE_ROWS
from evgames.outputs import opening, saving


def assert_same(opened, result):
    assert opened.as_data() == result.as_data()
    assert opened.scenario == result.scenario
    assert opened.certificate == result.certificate
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table, check_exact=True)


def edit_index(folder, change):
    index = json.loads((folder / "result.json").read_text())
    change(index)
    (folder / "result.json").write_text(json.dumps(index))


def test_a_result_opens_as_it_was_saved(homes, saved):
    assert_same(evgames.open_result(saved), homes)


def test_the_folder_holds_every_table_and_figure(homes, saved):
    files = {file.name for file in saved.iterdir()}
    assert {"result.json", "report.html", *(f"{name}.csv" for name in homes.tables)} < files
    assert any(name.endswith(".svg") for name in files)
    assert homes.as_data().items() <= json.loads((saved / "result.json").read_text()).items()


def test_an_opened_result_saves_to_the_same_bytes(saved, tmp_path):
    evgames.save(evgames.open_result(saved), tmp_path / "again")
    for file in saved.iterdir():
        assert (tmp_path / "again" / file.name).read_bytes() == file.read_bytes(), file.name


def test_gaps_infinities_and_empty_tables_survive(homes, tmp_path, no_figures):
    odd = pd.DataFrame(
        {"x": [math.inf, math.nan, -math.inf], "text": ["", None, "NA"], "mixed": [1, "1", 1.5]}
    )
    tables = {"odd": odd, "gaps": odd[["x"]], "empty": homes.tables["customers"].iloc[:0]}
    metrics = {**homes.metrics, "unbounded": math.inf, "undefined": math.nan, "absent": None}
    result = replace(homes, tables={**homes.tables, **tables}, metrics=metrics)
    evgames.save(result, tmp_path)
    opened = evgames.open_result(tmp_path)
    assert_same(opened, result)
    assert opened.metrics["unbounded"] == math.inf
    assert math.isnan(opened.metrics["undefined"])
    assert opened.metrics["absent"] is None


def test_a_large_result_is_parquet_and_needs_no_other_file(tmp_path, no_figures, cli):
    count = MAX_INLINE_ROWS + 1
    names = [f"{number:06d}" for number in range(count)]
    customers = pd.DataFrame({"name": names, "energy_kwh": np.linspace(5, 9, count)})
    stay = {"power_kw": 1.4, "arrival": "21:00", "departure": "07:00"}
    customers.assign(**stay).to_parquet(tmp_path / "homes.parquet")
    overrides = {"customers": {"file": tmp_path / "homes.parquet"}, "base_load_kw": [9000] * 10}
    result = evgames.solve(evgames.load("retailer", "one-customer", overrides=overrides))
    evgames.save(result, tmp_path / "first")
    (tmp_path / "homes.parquet").unlink()
    folder = shutil.move(tmp_path / "first", tmp_path / "moved")

    large = {file.stem for file in folder.glob("*.parquet")}
    assert large == {"customers", "schedule", "scenario_customers"}
    assert (folder / "report.html").stat().st_size < 1e6
    assert_same(evgames.open_result(folder), result)

    # The user's CSV file goes before our Parquet file, and its rows may be in any order.
    schedule = result.tables["schedule"].copy()
    schedule.loc[7, "slot_4"] = 0.0
    schedule.iloc[::-1].to_csv(folder / "schedule.csv", index=False)
    assert cli("--verify", folder, "--json").json["certificate"]["worst_player"] == "000007"


def test_a_players_series_may_be_a_number_for_one_and_a_list_for_another(tmp_path):
    players = pd.DataFrame({"name": ["a", None, "c"], "soc_min": [0.2, (0.1, 1 / 3), None]})
    saving._write_parquet(players, tmp_path / "players.parquet")
    read = opening._read_parquet(tmp_path / "players.parquet")
    assert read.to_dict("list") == {"name": ["a", None, "c"], "soc_min": [0.2, [0.1, 1 / 3], None]}


def test_an_uncertified_result_is_saved_as_such(homes, tmp_path, no_figures):
    schedule = homes.tables["schedule"].assign(slot_0=1.4)
    certificate = evgames.certify(homes, {"schedule": schedule})
    tables = {**homes.tables, "schedule": schedule}
    evgames.save(replace(homes, certificate=certificate, tables=tables), tmp_path)
    assert evgames.open_result(tmp_path).status == "not_certified"
    assert "Who would deviate" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_edited_result_does_not_open_with_its_old_certificate(homes, saved):
    homes.tables["schedule"].assign(slot_0=1.4).to_csv(saved / "schedule.csv", index=False)
    opened = evgames.open_result(saved)
    assert not opened.certificate.certified
    assert "schedule.csv" in opened.notes[-1]


def test_a_figure_that_fails_does_not_lose_the_result(homes, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "result_figures", lambda _: 1 / 0)
    with pytest.warns(RuntimeWarning, match="could not be drawn"):
        evgames.save(homes, tmp_path)
    assert_same(evgames.open_result(tmp_path), homes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda index: index.update(format=2), "has format 2.*upgrade evgames"),
        (lambda index: index["scenario"].update(format=2), "has format 2.*upgrade evgames"),
        (lambda index: index.pop("certificate"), "damaged .it lacks 'certificate'"),
        (lambda index: index["tables"]["slots"]["price"].pop(), "damaged"),
        (lambda index: index.update(column_types=[]), "damaged"),
        (lambda index: index["scenario"].update(step_minutes=-1), "step_minutes must be"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(saved, change, message):
    edit_index(saved, change)
    with pytest.raises(evgames.InputError, match=message):
        evgames.open_result(saved)


def test_an_edit_inside_result_json_counts_too(saved, cli):
    edit_index(saved, lambda index: index["tables"]["schedule"]["slot_4"].__setitem__(1, 0.0))
    assert cli("--verify", saved, "--json").json["certificate"]["worst_player"] == "007"
