"""The policies side by side, the price of anarchy, and the slots, for reading."""

from typing import cast

import pandas as pd

from ..core.result import Result
from ..core.summary import Block, Exhibit
from .scenario import AggregativeScenario

LABELS = {
    "equilibrium": "equilibrium",
    "uncontrolled": "uncontrolled",
    "price_taking": "price-taking",
}
_MEASURES = {
    "policy": "policy",
    "mean_price": "mean price (per MWh)",
    "ev_cost": "EVs' cost",
    "total_cost": "total cost",
    "peak_mwh": "peak (MWh)",
    "peak_to_average": "peak-to- average",
}


def summary(result: Result) -> list[Block]:
    return [_policies(result), _anarchy(result), _slots(result)]


def _policies(result: Result) -> Exhibit:
    table = result.tables["policies"].replace({"policy": LABELS})
    caption = "Uncontrolled EVs charge on arrival. Price-taking EVs plan on the baseline price."
    if cast(AggregativeScenario, result.scenario).beliefs:
        caption += " Further rows plan on mistaken beliefs. All pay the prices that result."
    if result.tables["slots"]["other_demand_mwh"].any():
        caption += " Total cost and peak include the other demand."
    return Exhibit("Policies", table[list(_MEASURES)].rename(columns=_MEASURES), caption)


def _anarchy(result: Result) -> Exhibit:
    metrics, rows = result.metrics, []
    is_exact = metrics["price_of_anarchy_kind"] == "exact"
    for name, label in (("social_cost", "social cost"), ("ev_cost", "EVs' cost")):
        ratio = metrics[f"price_of_anarchy_{name}"]
        shown = "-" if pd.isna(ratio) else f"{'' if is_exact else '≤ '}{ratio:.6f}"
        rows.append([label, metrics[name], metrics[f"least_{name}"], shown])
    least = "planner" if is_exact else "planner, at least"
    caption = "" if is_exact else "The planner's costs are proven lower bounds, by duality."
    if any(row[-1] == "-" for row in rows):
        caption += " A ratio needs a positive cost."
    table = pd.DataFrame(rows, columns=["measure", "equilibrium", least, "ratio"])
    return Exhibit("Price of anarchy", table, caption.strip())


def _slots(result: Result) -> Exhibit:
    slots = result.tables["slots"]
    table = slots[["time", "baseline_price", "price", "ev_load_mwh", "uncontrolled_ev_load_mwh"]]
    unit, factor = ("MWh", 1) if table.iloc[:, 3:].max(axis=None) >= 1 else ("kWh", 1000)
    loads = (table.iloc[:, 3:] * factor).map("{:,.2f}".format)
    table = pd.concat([table.iloc[:, :3], loads], axis="columns")
    headers = ["time", "baseline price", "price", f"EV load ({unit})", f"uncontrolled ({unit})"]
    return Exhibit("Slots", table.set_axis(headers, axis="columns"), "Prices are per MWh.")
