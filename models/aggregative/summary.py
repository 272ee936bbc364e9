"""The policies side by side, the price of anarchy, and the slots, for reading."""

import math
from typing import Any, cast

import pandas as pd

from ..core.result import Result
from ..core.summary import Block, Exhibit
from .grid_safe.summary import surcharge_exhibits
from .scenario import AggregativeScenario

LABELS = {
    "equilibrium": "equilibrium",
    "uncontrolled": "uncontrolled",
    "price_taking": "price-taking",
}
_MEASURES = {
    "policy": "policy",
    "mean_price": "mean price",
    "ev_cost": "EVs' cost",
    "total_cost": "total cost",
    "peak_mwh": "peak (MWh)",
    "peak_to_average": "peak/average",
}


def summary(result: Result) -> list[Block]:
    return [_policies(result), _anarchy(result), _slots(result), *surcharge_exhibits(result)]


def energy_unit(largest_mwh: float) -> tuple[str, int]:
    """The unit in which to show loads, and how many of it make a MWh."""
    return ("MWh", 1) if largest_mwh >= 1 else ("kWh", 1000)


def _policies(result: Result) -> Exhibit:
    table = result.tables["policies"].replace({"policy": LABELS})
    caption = "Prices are per MWh. Uncontrolled EVs charge on arrival, and price-taking EVs plan"
    caption += " on the baseline price."
    if cast(AggregativeScenario, result.scenario).beliefs:
        caption += " Further rows plan on mistaken beliefs. All pay the prices that result."
    if result.tables["slots"]["other_demand_mwh"].any():
        caption += " Total cost and peak include the other demand."
    return Exhibit("Policies", table[list(_MEASURES)].rename(columns=_MEASURES), caption)


def _anarchy(result: Result) -> Exhibit:
    metrics, rows = result.metrics, []
    is_exact = metrics["price_of_anarchy_kind"] == "exact"
    for name, label, ratio in (
        ("social_cost", "social cost", "price_of_anarchy"),
        ("ev_cost", "EVs' cost", "price_of_anarchy_ev_cost"),
    ):
        shown = _ratio(metrics[ratio], is_exact)
        rows.append([label, metrics[name], metrics[f"least_{name}"], shown])
    least = "planner" if is_exact else "planner, at least"
    caption = "" if is_exact else "The planner's costs are proven lower bounds, by duality."
    if any(row[-1] == "-" for row in rows):
        caption += " A ratio needs a positive cost."
    table = pd.DataFrame(rows, columns=["measure", "equilibrium", least, "ratio"])
    return Exhibit("Price of anarchy", table, caption.strip())


def _ratio(ratio: Any, is_exact: bool) -> str:
    if pd.isna(ratio):
        return "-"
    return f"{ratio:.6f}" if is_exact else f"≤ {math.ceil(ratio * 1e6) / 1e6:.6f}"


def _slots(result: Result) -> Exhibit:
    slots = result.tables["slots"]
    table = slots[["time", "baseline_price", "price", "ev_load_mwh", "uncontrolled_ev_load_mwh"]]
    unit, factor = energy_unit(table.iloc[:, 3:].max(axis=None))
    loads = (table.iloc[:, 3:] * factor).map("{:,.2f}".format)
    table = pd.concat([table.iloc[:, :3], loads], axis="columns")
    headers = ["time", "baseline price", "price", f"EV load ({unit})", f"uncontrolled ({unit})"]
    return Exhibit("Slots", table.set_axis(headers, axis="columns"), "Prices are per MWh.")
