"""The paper's results, on inputs of our own: it gives no base load, initial charges or weights."""

from collections.abc import Iterator
from typing import Literal

import pandas as pd

from ..api import load, solve_certified
from ..core.options import Options
from ..core.result import Result
from ..core.summary import Comparison

_REDUCTION = "peak_to_average_reduction_percent"
_EXPECTED_UTILITY, _MILD, _STRONG = (f"learned_alpha_{alpha}" for alpha in ("1", "0.7", "0.1"))
_LATE_STARTERS = {_EXPECTED_UTILITY: 2, _MILD: 1, _STRONG: 0}  # Table III


def reproduce(options: Options) -> list[Comparison]:
    flat, own, peaked = (
        _solved(case, options) for case in ("alpha-range", "own-alphas", "morning-peak")
    )
    reductions = own.tables["policies"].set_index("policy")[_REDUCTION]
    subgames, drawn = len(flat.tables["subgames"]), "needs are drawn to give Table II's starts"
    quantity = "peak-to-average reduction (%)"
    return [
        Comparison("Table II", "subgames", 30_800, subgames, "fitted", drawn),
        Comparison("Expected utility", quantity, 50.16, reductions[_EXPECTED_UTILITY], "synthetic"),
        Comparison("An α for each aggregator", quantity, 50.30, reductions["learned"], "synthetic"),
        *_effects_of_alpha(
            flat, "Flat base load", "synthetic", "on a flat base load all start at once, whatever α"
        ),
        *_effects_of_alpha(
            peaked, "Morning peak", "fitted", "the peak was chosen so that some start late"
        ),
    ]


def _solved(case: str, options: Options) -> Result:
    return solve_certified(load("prospect", case), options)


def _effects_of_alpha(
    result: Result, base: str, inputs: Literal["fitted", "synthetic"], remark: str
) -> Iterator[Comparison]:
    def row(setting: str, quantity: str, paper: float, ours: float) -> Comparison:
        return Comparison(f"{base}, {setting}", quantity, paper, ours, inputs, remark)

    policies = result.tables["policies"].set_index("policy")
    at_once = _in_first_slot(result, "policy_starts")["probability"]
    for policy, paper in _LATE_STARTERS.items():
        late = int((at_once[policy] < 0.5).sum())
        yield row(f"α = {policies['alpha'][policy]:g}", "aggregators that start late", paper, late)
    load_kwh = _in_first_slot(result, "policy_loads")["load_kwh"]
    rise = 100 * (load_kwh[_STRONG] / load_kwh[_EXPECTED_UTILITY] - 1)
    yield row("α = 0.1", "slot 1's load over α = 1 (%)", 9.0, rise)
    savings = policies.dropna(subset="alpha")["mean_saving_percent"]
    change = (savings - savings[_EXPECTED_UTILITY]).abs().max()
    yield row("any α", "most change in saving (points)", 0.1, change)


def _in_first_slot(result: Result, table: str) -> pd.DataFrame:
    return result.tables[table].query("slot == 0").set_index("policy")
