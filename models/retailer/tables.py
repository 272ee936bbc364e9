"""The result's tables and metrics."""

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.decisions import schedule_table
from ..core.options import Options
from ..core.result import Metric
from .actual import actual_day
from .market import Market, Role
from .optimum import least_cost
from .policies import measures, policies


def tabulate(
    market: Market, price: Floats, schedule_kwh: Floats, options: Options
) -> tuple[dict[str, pd.DataFrame], dict[str, Metric]]:
    scenario, fleet = market.scenario, market.fleet
    optimum = least_cost(market, options)
    compared = policies(market, price, market.load_kw(schedule_kwh), optimum)
    customers = _customers(market, price, schedule_kwh)
    shortfall_kwh = customers["shortfall_kwh"].to_numpy()

    slots = market.horizon.table(
        price=price,
        plugged_in=market.plugged_in(np.ones(len(market.players))),
        base_load_kw=scenario.per_slot(scenario.base_load_kw),
        unpriced_ev_load_kw=market.unpriced_load_kw,
        **{f"{prefix(name)}ev_load_kw": policy.load_kw for name, policy in compared.items()},
        total_load_kw=market.fixed_load_kw + compared["equilibrium"].load_kw,
    )
    by_policy = {}
    for name, policy in compared.items():
        can_be_short = True if name == "equilibrium" else ~market.is_player
        by_policy[name] = measures(market, price, policy.load_kw, market.fixed_load_kw)
        by_policy[name]["shortfall_kwh"] = float(fleet.count @ (shortfall_kwh * can_be_short))

    if not scenario.forecast.is_exact:
        day = actual_day(market, compared, options)
        for name, outcome in day.outcomes.items():
            short_kwh = _beyond_rounding(market, outcome.shortfall_kwh)
            actual = measures(market, price, outcome.ev_load_kw, day.fixed_load_kw)
            actual["shortfall_kwh"] = float(fleet.count @ short_kwh)
            by_policy[name] |= {f"actual_{key}": value for key, value in actual.items()}
            slots[f"{prefix(name)}actual_total_load_kw"] = day.fixed_load_kw + outcome.ev_load_kw
            if name == "equilibrium":
                customers["actual_shortfall_kwh"] = short_kwh

    metrics: dict[str, Metric] = {
        **{prefix(name) + k: value for name, row in by_policy.items() for k, value in row.items()},
        "optimum_gap": optimum.gap,
        "lowest_weight": market.lowest_weight if len(market.players) else None,
        "customers": int(fleet.count.sum()),
        "base_load_customers": int(fleet.count @ ~market.is_player),
        "short_customers": int(fleet.count @ (shortfall_kwh > 0)),
        "largest_shortfall_kwh": float(shortfall_kwh.max()),
        "distinct_stays": len(market.stays),
    }
    tables = {
        "slots": slots,
        "policies": pd.DataFrame([{"policy": name, **row} for name, row in by_policy.items()]),
        "customers": customers,
        "schedule": schedule_table(customers["name"].array, schedule_kwh),
    }
    return tables, metrics


def prefix(policy: str) -> str:
    """What a policy's metrics and columns begin with."""
    return "" if policy == "equilibrium" else f"{policy}_"


def _customers(market: Market, price: Floats, schedule_kwh: Floats) -> pd.DataFrame:
    fleet, columns = market.fleet, market.columns
    delivered_kwh = fleet.efficiency * schedule_kwh.sum(axis=1)
    keys = ["name", "count", "arrival", "departure", "energy_kwh", "power_kw", "efficiency"]
    if not pd.isna(columns["bus"]).all():
        keys.append("bus")
    rule = np.where(np.isnan(columns["weight"]), columns["is_simple"], 2)
    return pd.DataFrame(
        {
            **{key: columns[key] for key in keys},
            "role": pd.Series([role.label for role in Role]).array.take(market.role),
            "weight_rule": pd.Series(["slack", "simple", "given"]).array.take(rule),
            "weight": fleet.weight,
            "delivered_kwh": delivered_kwh,
            "shortfall_kwh": _beyond_rounding(market, fleet.energy_kwh - delivered_kwh),
            "bill": np.where(market.is_player, schedule_kwh @ price, np.nan),
        }
    )


def _beyond_rounding(market: Market, shortfall_kwh: Floats) -> Floats:
    """A shortfall within the certificate's tolerance is none."""
    return np.where(shortfall_kwh > 1e-6 * market.fleet.energy_kwh, shortfall_kwh, 0.0)
