"""The paper's figures 6 and 7: the station's day, each EV's response, and what anxiety earns."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from ..core.decisions import read_schedule
from ..core.result import Result
from ..outputs import style
from .drivers import Drivers
from .scenario import AnxietyScenario
from .stage import Stage
from .summary import POLICIES
from .supply import Supply

_MOST_VEHICLES = 6
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def figures(result: Result) -> dict[str, Figure]:
    scenario = cast(AnxietyScenario, result.scenario)
    drawn = {
        "station": _station(result, scenario),
        "vehicles": _vehicles(result, scenario),
        "policies": _policies(result),
    }
    if scenario.station.feeder_kw is not None:
        drawn["capacity"] = _capacity(result, scenario)
    if "rounds" in result.tables:
        drawn["consensus"] = _consensus(result)
    return drawn


def _station(result: Result, scenario: AnxietyScenario) -> Figure:
    slots = result.tables["slots"]
    figure, (power, price) = style.new_figure("The station's load and prices", 2, sharex=True)
    power.stairs(slots["capacity_kw"], fill=True, color="0.92", label="capacity")
    for series, (policy, label) in enumerate(POLICIES.items()):
        column = "ev_load_kw" if policy == "equilibrium" else f"{policy}_ev_load_kw"
        power.stairs(slots[column], label=label, **style.line(series))
    with_congestion = slots["price"] + slots["congestion_price"]
    price.stairs(slots["price"], baseline=None, label="price", **style.line(0))
    price.stairs(with_congestion, baseline=None, label="with congestion", **style.line(1))
    power.set_ylabel("Charging power (kW)")
    price.set_ylabel("Price (money per kWh)")
    for panel in (power, price):
        panel.legend(**_BESIDE)
    style.time_axis(price, scenario.horizon)
    return figure


def _vehicles(result: Result, scenario: AnxietyScenario) -> Figure:
    """A large fleet is shown by EVs spread over the order of arrival."""
    horizon, drivers = scenario.horizon, Drivers.of(scenario)
    drivers = replace(drivers, depth=result.tables["vehicles"]["anxiety_depth"].to_numpy(float))
    ranks = np.linspace(0, len(drivers) - 1, min(len(drivers), _MOST_VEHICLES)).round().astype(int)
    shown = np.sort(np.argsort(drivers.arrival, kind="stable")[ranks])
    stage = Stage.of(drivers, Supply.of(scenario), shown, 0, np.zeros(len(shown)))
    weight = stage.spread(stage.weight, horizon.slots, np.nan)
    drawn_kwh = read_schedule(result.tables, drivers.names, horizon.slots)[shown]
    stored_kwh = drivers.efficiency[shown, None] * np.pad(
        drawn_kwh.cumsum(axis=1), ((0, 0), (1, 0))
    )
    soc = drivers.soc_initial[shown, None] + stored_kwh / drivers.capacity_kwh[shown, None]
    has_soc = not np.isnan(soc).any()

    some = f", {len(shown)} of {len(drivers):,} EVs" if len(shown) < len(drivers) else ""
    figure, panels = style.new_figure(f"Power, anxiety and charge by EV{some}", 3, sharex=True)
    below_kw = np.zeros(horizon.slots)
    for series, name in enumerate(stage.names):
        first, last = stage.slot[stage.starts[series]], stage.slot[stage.starts[series + 1] - 1]
        stay, edges, look = slice(first, last + 1), np.arange(first, last + 2), style.line(series)
        stacked_kw, label = below_kw + drawn_kwh[series] / horizon.step_hours, style.plain(name)
        panels[0].stairs(stacked_kw, baseline=below_kw, fill=True, label=label, **style.bar(series))
        below_kw = stacked_kw
        panels[1].stairs(weight[series, stay], edges, baseline=None, label=label, **look)
        panels[2].plot(edges, (100 * soc if has_soc else stored_kwh)[series, edges], **look)
    panels[0].set_ylabel("Power, stacked (kW)")
    panels[1].set_ylabel("Weight A of a kWh's cost (ratio)")
    panels[2].set_ylabel("State of charge (%)" if has_soc else "Energy received (kWh)")
    style.time_axis(panels[2], horizon)
    for panel in panels[:2]:
        panel.legend(**_BESIDE)
    return figure


def _policies(result: Result) -> Figure:
    policies = result.tables["policies"]
    measures = {
        "station_profit": "Station's profit (money)",
        "cost_per_kwh": "Drivers' cost (money per kWh)",
        "anxious_energy_kwh": "Anxious energy (kWh)",
        "energy_missed_kwh": "Energy missed (kWh)",
    }
    if not policies["energy_missed_kwh"].any():
        measures = {key: label for key, label in measures.items() if key != "energy_missed_kwh"}
        measures["peak_kw"] = "Peak (kW)"
    figure, panels = style.new_figure("What anxiety earns and costs", 2, 2)
    for panel, (column, label) in zip(panels, measures.items(), strict=True):
        amounts = policies[column].to_numpy(float)
        for series, policy in enumerate(policies["policy"]):
            bar = panel.bar(POLICIES[policy], amounts[series], **style.bar(series))
            panel.bar_label(bar, fmt="{:,.4g}" if abs(amounts[series]) < 1000 else "{:,.0f}")
        panel.margins(y=0.12)
        panel.set(ylabel=label, xlabel="Policy")
        if not np.nan_to_num(amounts).any():
            panel.set_ylim(0, 1)
    return figure


def _capacity(result: Result, scenario: AnxietyScenario) -> Figure:
    slots = result.tables["slots"]
    terms = {
        "capacity_kw": "capacity for EVs",
        "pv_kw": "PV",
        "building_load_kw": "building",
        "battery_kw": "battery discharge",
    }
    figure, (axes,) = style.new_figure("Where the power for charging comes from")
    for series, (column, label) in enumerate(terms.items()):
        if column in slots:
            axes.stairs(slots[column], baseline=None, label=label, **style.line(series))
    axes.set_ylabel("Power (kW)")
    axes.legend(**_BESIDE)
    style.time_axis(axes, scenario.horizon)
    return figure


def _consensus(result: Result) -> Figure:
    rounds = result.tables["rounds"]
    figure, panels = style.new_figure("Residuals of the consensus", 2, sharex=True)
    labels = {"overload_residual_kw": "Overload (kW)", "price_residual": "Price (money per kWh)"}
    for panel, (column, label) in zip(panels, labels.items(), strict=True):
        panel.semilogy(rounds["round"], rounds[column].clip(lower=1e-16), **style.line(0))
        panel.set_ylabel(label)
    panels[1].set_xlabel("Round (count)")
    return figure
