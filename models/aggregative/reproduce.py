"""The figures of the paper's section V. Its price slope and its travel survey are not published."""

from typing import Any, Literal, cast

import numpy as np

from ..api import load, solve_certified
from ..core.options import AUTO, Options
from ..core.result import Result
from ..core.summary import Comparison
from ..solvers.gateway import solve_model
from ..solvers.values import values
from .model import controller_model
from .scenario import AggregativeScenario
from .solve import market_and_fleet

_SIZE_FOR_SOLVERS = 100

_SYNTHETIC = "Days are synthetic, and the uncontrolled peak depends on when they end."
_TARGET = "The slope 0.0035 was chosen to give this figure."
_FITTED = "Rests on the fitted slope and on synthetic days."
_SPREAD = (
    "The error spreads charging over more hours. In our fleet that lowers the mean price a little, "
    "towards the least bill; the paper reports a small rise, or no change."
)
_REGRESSED = "The slope of Table II's price on its demand, the only one that the paper's data give."


def reproduce(options: Options) -> list[Comparison]:
    # A solver cannot take a country, so it gets the same market scaled down.
    uses_solver = options.solver != AUTO or options.algorithm == "central"
    size = {"fleet.size": _SIZE_FOR_SOLVERS} if uses_solver else {}
    result = _certified("robustness", size, options)
    ours, slots = cast(dict[str, float], result.metrics), result.tables["slots"]
    other_peak_mwh = float(slots["other_demand_mwh"].max())
    millions = 1e-6 * 1_750_000 / ours["vehicles"]

    slope = np.polyfit(slots["other_demand_mwh"] * millions * 1e6, slots["baseline_price"], 1)[0]
    regressed = _certified("denmark", {**size, "market.price_slope": float(slope)}, options)

    def row(
        experiment: str, quantity: str, paper: float, value: Any, remark: str = _FITTED
    ) -> Comparison:
        inputs: Literal["fitted", "synthetic"] = "fitted"
        if remark in (_SYNTHETIC, _REGRESSED):
            inputs = "synthetic"
        scaled = f" Scaled to {_SIZE_FOR_SOLVERS} EVs for the solver." if uses_solver else ""
        return Comparison(experiment, quantity, paper, float(value), inputs, remark + scaled)

    def peak_rise(prefix: str) -> float:
        return 100 * (ours[f"{prefix}peak_mwh"] / other_peak_mwh - 1)

    price, cost = "mean price (EUR/MWh)", "total cost (million EUR)"
    rise, ratio = "rise of the peak (%)", "peak-to-average"
    return [
        row("Uncontrolled", rise, 17, peak_rise("uncontrolled_"), _SYNTHETIC),
        row("Uncontrolled", ratio, 1.30, ours["uncontrolled_peak_to_average"], _SYNTHETIC),
        row("Uncontrolled", price, 43.3, ours["uncontrolled_mean_price"]),
        row("Uncontrolled", cost, 4.1, ours["uncontrolled_total_cost"] * millions),
        row("Equilibrium", rise, 0, peak_rise("")),
        row("Equilibrium", ratio, 1.11, ours["peak_to_average"]),
        row("Equilibrium", price, 35.8, ours["mean_price"], _TARGET),
        row("Equilibrium", cost, 3.9, ours["total_cost"] * millions),
        row(
            f"Equilibrium, slope {slope:.4f}",
            price,
            35.8,
            regressed.metrics["mean_price"],
            _REGRESSED,
        ),
        row("Deviant driving, 46 km", price, 36.0, ours["deviant_driving_mean_price"], _SPREAD),
        row("Common error in hour 3", price, 36.1, ours["common_error_mean_price"]),
        row("Independent errors", price, 35.8, ours["independent_errors_mean_price"], _SPREAD),
        _controller_against_equilibrium(options),
    ]


def _certified(case: str, overrides: dict[str, Any], options: Options) -> Result:
    return solve_certified(load("aggregative", case, overrides=overrides), options)


def _controller_against_equilibrium(options: Options) -> Comparison:
    """The paper finds (45) and (29) to give the same plans."""
    result = _certified("denmark", {"fleet.size": 20}, options)
    market, fleet = market_and_fleet(cast(AggregativeScenario, result.scenario))
    rows, plans = np.arange(len(fleet)), []
    for row in rows.tolist():
        model = controller_model(market, fleet, row, fleet.take(rows[rows != row]))
        solve_model(model, options.for_checks())
        plans += list(values(model.own.charge_kwh, model.own.vehicles, model.own.slots))
    difference_kwh = np.abs(result.tables["schedule"].iloc[:, 1:].to_numpy() - plans).max()
    remark = "For 20 EVs, each controller knowing the distribution of the other 19 exactly."
    return Comparison(
        "Controllers (45) against (29)",
        "largest difference (kWh)",
        0,
        float(difference_kwh),
        "synthetic",
        remark,
    )
