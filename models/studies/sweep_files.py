"""A sweep's folder: sweep.csv, sweep.svg, report.html and sweep.json."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.result import RESULT_FORMAT, package_versions, table_as_data
from ..core.scenario import as_data
from ..core.summary import Exhibit
from ..outputs.csv_text import write_csv
from ..outputs.folder import Folder
from ..outputs.report import Chapter, Report, save_figures, scenario_exhibits
from ..registry import find_game
from .sweep_table import Sweep

_MOST_PANELS = 6


def save_sweep(sweep: Sweep, folder: Folder, metrics: Sequence[str] = ()) -> list[Path]:
    """Gives the new paths of the user's files that were in the way."""
    from .sweep_figure import sweep_figure

    game, shown = find_game(sweep.scenario.model), sweep.chosen_metrics(metrics, _MOST_PANELS)
    player_lists: dict[str, pd.DataFrame] = {}
    scenario = as_data(sweep.scenario, player_lists)
    runs = Exhibit("sweep", sweep.table, "The whole table is sweep.csv.")
    kept: list[Path] = []
    with folder.replacing(sweep_as_data(sweep), kept) as draft:
        write_csv(sweep.table, draft / "sweep.csv")
        Report(
            heading=sweep.heading(),
            method=", ".join(f"{kind} {name}" for kind, name in _choices(sweep).items()),
            finding=sweep.finding(),
            verdict=sweep.verdict(),
            certified=sweep.certified,
            notes=[*sweep.scenario.notes, *sweep.notes(metrics)],
            chapters=[
                Chapter("Figure", save_figures({"sweep": sweep_figure(sweep, shown)}, draft)),
                Chapter("Summary", sweep.blocks(shown)),
                Chapter("Table", [runs], folded=True),
                Chapter(
                    "Scenario",
                    ["That of the first valid run.", *scenario_exhibits(scenario, player_lists)],
                    folded=True,
                ),
            ],
            paper=game.paper,
            versions=package_versions(),
        ).write(draft)
    return kept


def sweep_as_data(sweep: Sweep) -> dict[str, Any]:
    return {
        "format": RESULT_FORMAT,
        "model": sweep.scenario.model,
        "status": "certified" if sweep.certified else "not_certified",
        **_choices(sweep),
        "solver_options": {key: str(value) for key, value in sweep.options.solver_options.items()},
        "keys": list(sweep.plan.values),
        "tables": {"sweep": table_as_data(sweep.table)},
        "scenario": as_data(sweep.scenario, {}),
        "versions": package_versions(),
    }


def _choices(sweep: Sweep) -> dict[str, str]:
    return {kind: getattr(sweep.options, kind) for kind in ("solver", "formulation", "algorithm")}
