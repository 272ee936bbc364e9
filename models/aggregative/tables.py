"""A schedule's tables and metrics, beside those of the other policies."""

import math

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.decisions import schedule_table
from ..core.metrics import peak_to_average, prefix_of, ratio
from ..core.options import Options
from ..core.result import Metric
from .anarchy import Optima
from .beliefs import Outcome, play
from .fleet import Fleet
from .market import KWH_PER_MWH, Market
from .policies import price_taking_load_kwh, uncontrolled_bus_load_kwh, unmanaged_schedule_kwh
from .scenario import AggregativeScenario


def tabulate(
    scenario: AggregativeScenario,
    market: Market,
    fleet: Fleet,
    schedule_kwh: Floats,
    options: Options,
) -> tuple[dict[str, pd.DataFrame], dict[str, Metric]]:
    """Money is at the market's realised prices, without any adder."""
    slot_driving_kwh, ev_driving_kwh = fleet.driving_kwh()
    loads_kwh = {
        "equilibrium": fleet.load_kwh(schedule_kwh),
        "uncontrolled": uncontrolled_bus_load_kwh(fleet).sum(axis=0),
        "price_taking": price_taking_load_kwh(market, fleet),
    }
    if scenario.is_managed:
        loads_kwh["unmanaged"] = fleet.load_kwh(
            unmanaged_schedule_kwh(scenario, market, fleet, options)
        )
    slots = scenario.horizon.table(
        baseline_price=market.baseline_price,
        price_slope=market.price_slope,
        other_demand_mwh=market.other_demand_mwh,
        driving_mwh=slot_driving_kwh / KWH_PER_MWH,
    )
    for policy, load_kwh in loads_kwh.items():
        slots[f"{prefix_of(policy)}price"] = market.price(load_kwh)
        slots[f"{prefix_of(policy)}ev_load_mwh"] = load_kwh / KWH_PER_MWH

    outcomes = {b.name: play(scenario, b, market, fleet, options) for b in scenario.beliefs}
    loads_kwh |= {name: outcome.load_kwh for name, outcome in outcomes.items()}
    measures = {policy: _measures(market, load_kwh) for policy, load_kwh in loads_kwh.items()}
    vehicles = _vehicles(fleet, schedule_kwh, ev_driving_kwh, slots["price"].to_numpy())
    tables = {
        "slots": slots,
        "policies": pd.DataFrame([{"policy": policy, **row} for policy, row in measures.items()]),
        "vehicles": vehicles,
        "schedule": schedule_table(fleet.names, schedule_kwh),
    }
    if outcomes:
        rows = [_belief(scenario, market, name, outcome) for name, outcome in outcomes.items()]
        tables["beliefs"] = pd.concat(rows, ignore_index=True)

    metrics: dict[str, Metric] = {}
    for policy, row in measures.items():
        metrics |= {prefix_of(policy) + key: value for key, value in row.items()}
    metrics["vehicles"] = round(fleet.vehicles)
    if scenario.fleet is not None:
        daily_kwh = slot_driving_kwh.sum() / fleet.vehicles * fleet.days.period / fleet.slots
        metrics["daily_km"] = ratio(daily_kwh, scenario.fleet.consumption_kwh_per_km)
        metrics["shortened_days"] = int((fleet.driving_scale < 1).sum())
    return tables, metrics


def anarchy_metrics(market: Market, load_kwh: Floats, optima: Optima) -> dict[str, Metric]:
    """A ratio has no meaning where the optimum is not positive. The difference always has."""

    def against(cost: float, least: float) -> float:
        if least <= 0 or not load_kwh.any():
            return math.nan
        return 1.0 if math.isclose(cost, least, rel_tol=1e-12) else cost / least

    return {
        "price_of_anarchy": against(market.social_cost(load_kwh), optima.social_cost),
        "price_of_anarchy_ev_cost": against(market.bill(load_kwh), optima.bill),
        "price_of_anarchy_kind": "exact" if optima.is_exact else "upper bound",
        "least_social_cost": optima.social_cost,
        "least_ev_cost": optima.bill,
    }


def _measures(market: Market, load_kwh: Floats) -> dict[str, float]:
    ev_mwh, price = load_kwh / KWH_PER_MWH, market.price(load_kwh)
    total_mwh = market.other_demand_mwh + ev_mwh
    return {
        "mean_price": ratio(market.bill(load_kwh), ev_mwh.sum()),
        "peak_to_average": peak_to_average(total_mwh),
        "total_cost": float(price @ total_mwh),
        "ev_cost": market.bill(load_kwh),
        "social_cost": market.social_cost(load_kwh),
        "peak_price": float(price.max()),
        "peak_mwh": float(total_mwh.max()),
        "ev_energy_mwh": float(ev_mwh.sum()),
    }


def _vehicles(
    fleet: Fleet, schedule_kwh: Floats, driving_kwh: Floats, price: Floats
) -> pd.DataFrame:
    """For one EV of each row."""
    energy_kwh = np.einsum("vt->v", schedule_kwh)
    stored_kwh = fleet.efficiency * energy_kwh - driving_kwh
    columns = {
        "name": fleet.names,
        "count": fleet.count.astype(np.int64),
        **({"bus": fleet.bus_names} if any(fleet.buses) else {}),
        "driving_kwh": driving_kwh,
        "energy_kwh": energy_kwh,
        "cost": np.einsum("vt,t->v", schedule_kwh, price / KWH_PER_MWH),
        "soc_initial": fleet.soc_initial,
        "soc_final": fleet.soc_initial + stored_kwh / fleet.capacity_kwh,
    }
    return pd.DataFrame(columns, copy=False)


def _belief(
    scenario: AggregativeScenario, market: Market, name: str, outcome: Outcome
) -> pd.DataFrame:
    table = scenario.horizon.table(
        price=market.price(outcome.load_kwh),
        ev_load_mwh=outcome.load_kwh / KWH_PER_MWH,
        believed_price=outcome.believed_price,
        believed_driving_mwh=outcome.believed_driving_kwh / KWH_PER_MWH,
    )
    table.insert(0, "name", name)
    return table
