"""A game's charging loads run through the network, slot by slot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.fields import Section
from ..core.limits import require_within
from ..core.metrics import prefix_of
from ..core.once import once_a_run
from ..core.players import Players
from ..core.result import Metric, Result
from ..core.scenario import TimedScenario
from .limits import Limits
from .power_flow import Flows, PowerFlow

KW_PER_MW = 1000.0
MAX_READINGS = 20_000_000

# What is reported of each slot: the kind of element, and which end of its readings.
_EXTREMES = {
    "vm_min_pu": ("bus", np.min),
    "vm_max_pu": ("bus", np.max),
    "line_loading_max_percent": ("line", np.max),
    "transformer_loading_max_percent": ("transformer", np.max),
}


@once_a_run
def flow_for(scenario: TimedScenario) -> PowerFlow:
    """With a charging point at each of the scenario's buses, in their order of first mention."""
    assert scenario.grid is not None
    buses = list(dict.fromkeys(_buses_named_in(scenario)))
    flow = PowerFlow(scenario.grid, buses, scenario.grid.q_per_p)
    readings = len(flow.names) * scenario.horizon.slots
    require_within(readings, MAX_READINGS, "network elements × slots", "use longer slots")
    return flow


def _buses_named_in(section: Section) -> Iterator[str]:
    for key, value in section:
        if isinstance(value, Section):
            yield from _buses_named_in(value)
        elif isinstance(value, Players) and "bus" in value.row.model_fields:
            yield from filter(None, pd.unique(value.column("bus")))
        elif key in ("bus", "buses") and value:
            yield from [value] if isinstance(value, str) else value


def with_grid(result: Result, flow: PowerFlow, loads_kw: Mapping[str, pd.DataFrame]) -> Result:
    """The result with what each policy's loads (slots × buses) do to the network."""
    scenario = result.scenario
    assert isinstance(scenario, TimedScenario) and scenario.grid is not None
    profile, limits = scenario.per_slot(scenario.grid.load_profile), Limits(scenario.grid, flow)
    slots, violations, notes = [], [], []
    readings = _readings_frame(scenario, flow)
    metrics: dict[str, Metric] = {}
    for policy, load_kw in loads_kw.items():
        load_mw = load_kw.reindex(columns=flow.points, fill_value=0.0).to_numpy(float) / KW_PER_MW
        flows, prefix = flow.run(load_mw, profile), prefix_of(policy)
        violations.append(_violations(scenario, limits, flows).assign(policy=policy))
        slots.append(_slots(scenario, flow, flows).assign(policy=policy))
        readings[f"{prefix}value"] = flows.readings.ravel()
        measures = _measures(scenario, slots[-1], violations[-1])
        metrics |= {prefix + name: value for name, value in measures.items()}
        if diverged := int((~flows.converged).sum()):
            notes.append(
                f"Under the {policy} policy the power flow diverges in {diverged} of "
                f"{len(profile)} slots, which its voltages, loadings and losses leave out."
            )
    tables = {
        "grid_slots": _policy_first(slots),
        "grid_violations": _policy_first(violations),
        "grid_readings": readings,
    }
    return replace(
        result,
        metrics={**result.metrics, **metrics},
        tables={**result.tables, **tables},
        notes=(*result.notes, *notes),
    )


def _slots(scenario: TimedScenario, flow: PowerFlow, flows: Flows) -> pd.DataFrame:
    extremes = {
        name: pick(flows.readings[:, flow.kinds == kind], axis=1)
        for name, (kind, pick) in _EXTREMES.items()
        if kind in flow.kinds
    }
    losses_kw = flows.losses_mw * KW_PER_MW
    return scenario.horizon.table(converged=flows.converged, **extremes, losses_kw=losses_kw)


def _violations(scenario: TimedScenario, limits: Limits, flows: Flows) -> pd.DataFrame:
    slot, limit = np.nonzero(limits.excess(flows.readings) > scenario.tolerance)
    columns: dict[str, Any] = {
        "slot": slot,
        "time": scenario.horizon.table()["time"].to_numpy()[slot],
        "rule": limits.rules[limit].astype(object),
        "element": np.array(limits.elements, dtype=object)[limit],
        "value": flows.readings[slot, limits.readings[limit]],
        "limit": limits.bounds[limit],
    }
    return pd.DataFrame(columns)


def _readings_frame(scenario: TimedScenario, flow: PowerFlow) -> pd.DataFrame:
    slots = scenario.horizon.slots
    return pd.DataFrame(
        {
            "slot": np.repeat(np.arange(slots), len(flow.names)),
            "kind": np.tile(flow.kinds.astype(object), slots),
            "element": np.tile(np.array(flow.names, dtype=object), slots),
            "unit": np.tile(np.where(flow.kinds == "bus", "pu", "percent").astype(object), slots),
        }
    )


def _measures(
    scenario: TimedScenario, slots: pd.DataFrame, violations: pd.DataFrame
) -> dict[str, Metric]:
    return {
        **{
            name: float(pick(slots[name])) for name, (_, pick) in _EXTREMES.items() if name in slots
        },
        "losses_kwh": float(slots["losses_kw"].sum(min_count=1)) * scenario.horizon.step_hours,
        "grid_violations": len(violations),
        "diverged_slots": int((~slots["converged"]).sum()),
    }


def _policy_first(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    return table[["policy", *table.columns.drop("policy")]]
