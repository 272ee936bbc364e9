import math
from pathlib import Path

import pandas as pd
import pytest

import evgames
from evgames.core.game import Game
from evgames.core.summary import Comparison
from evgames.registry import games

COMPARISONS = [
    Comparison("Table I", "cost ($)", 200.0, 190.0, "paper"),
    Comparison("Table I", "|gap| (kW)", 0, 0.25, "fitted", "the slope was chosen to give this"),
    Comparison("Figure 2", "peak", -4.0, math.nan, "synthetic", "no equilibrium"),
]


@pytest.fixture
def papers(monkeypatch):
    """Stands in for the games' experiments, which their own tests run."""
    monkeypatch.setattr(Game, "reproduce", lambda *_: COMPARISONS)


def test_the_table_has_the_difference_from_the_paper(papers):
    table = evgames.reproduce("retailer")
    assert table["difference"].tolist()[:2] == [-10, 0.25]
    assert table["difference_percent"].tolist() == pytest.approx([-5, math.nan, math.nan], nan_ok=1)
    assert evgames.reproduce()["model"].unique().tolist() == [game.name for game in games()]


def test_the_terminal_shows_every_column_and_remark_in_80_columns(papers, cli):
    run = cli("--reproduce", "--model", "retailer")
    lines = run.out.splitlines()
    assert run.exit_code == 0
    assert ["cost", "($)", "200", "190", "-10", "(-5.0%)", "paper"] in map(str.split, lines)
    assert "[1] the slope was chosen to give this" in lines
    assert max(map(len, lines)) <= 80


def test_markdown_json_and_files_hold_the_same_table(papers, cli, tmp_path):
    page = cli("--reproduce", "--markdown", "--out", tmp_path).out
    assert r"|  | \|gap\| (kW) | 0 | 0.2500 | +0.25 | fitted [1] |" in page
    assert (tmp_path / "reproduction.md").read_text(encoding="utf-8") == page
    as_json = pd.DataFrame(cli("--reproduce", "--json").json["tables"]["reproduction"])
    as_csv = pd.read_csv(tmp_path / "reproduction.csv").fillna({"remark": ""})
    pd.testing.assert_frame_equal(as_json, as_csv)


def test_a_real_paper_is_reproduced_as_the_docs_say(cli):
    section = cli("--reproduce", "--model", "trilevel", "--markdown").out.partition("## ")[2]
    page = Path(__file__).parents[2] / "docs" / "reproduction.md"
    assert "| paper" in section
    assert section in page.read_text(encoding="utf-8")
