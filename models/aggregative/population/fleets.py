"""From a scenario to a `Fleet` in which every EV can drive its day."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...core.limits import MAX_PLAYERS, require_schedule_size, require_within
from ..fleet import Fleet
from ..scenario import AggregativeScenario, Belief, FleetSection
from .drivable import require_drivable, shortened
from .driving_days import (
    SYNTHETIC_DAILY_KM,
    days_of_series,
    days_of_trips,
    surveyed_trips,
    synthetic_trips,
)


def distinct_vehicles(scenario: AggregativeScenario) -> int:
    """The rows of the fleet, known before any is generated."""
    if scenario.fleet is None:
        return len(scenario.vehicles or ())
    if scenario.fleet.size is not None:
        return scenario.fleet.size
    assert scenario.fleet.trips is not None
    return len(pd.unique(scenario.fleet.trips.column("vehicle")))


def fleet_of(scenario: AggregativeScenario, belief: Belief | None = None) -> Fleet:
    """The scenario's EVs, or those that controllers with `belief` expect. It is repeatable."""
    size, section = distinct_vehicles(scenario), scenario.fleet
    remedy = "lower fleet.size, and set market.reference_vehicles to keep prices comparable"
    require_within(size, MAX_PLAYERS, "EVs", remedy)
    require_schedule_size(size, scenario.horizon.slots)
    if section is None:
        fleet = _listed(scenario)
    else:
        fleet = _generated(scenario, section, size, belief)
        if section.undrivable == "shorten" or belief is not None:
            return shortened(fleet, scenario.horizon)
    require_drivable(fleet, scenario.horizon)
    return fleet


def _listed(scenario: AggregativeScenario) -> Fleet:
    vehicles = scenario.vehicles
    assert vehicles is not None
    driving_kwh, available = map(scenario.vehicle_series, ("driving_kwh", "available"))
    bus, buses = pd.factorize(np.array([bus or "" for bus in vehicles.column("bus")], dtype=object))
    rows = np.arange(len(vehicles))
    return Fleet(
        names=pd.array(vehicles.names, dtype="string[pyarrow]"),
        count=vehicles.floats("count").copy(),
        capacity_kwh=vehicles.floats("capacity_kwh").copy(),
        slot_kwh=vehicles.floats("power_kw") * scenario.horizon.step_hours,
        efficiency=vehicles.floats("efficiency").copy(),
        soc_initial=vehicles.floats("soc_initial").copy(),
        driving_scale=np.ones(len(vehicles)),
        bus=bus,
        day=rows,
        limits=rows,
        buses=tuple(buses),
        days=days_of_series(
            driving_kwh, np.where(np.isnan(available), driving_kwh == 0, available)
        ),
        soc_min=scenario.vehicle_series("soc_min").copy(),
        soc_max=scenario.vehicle_series("soc_max").copy(),
    )


def _generated(
    scenario: AggregativeScenario, section: FleetSection, size: int, belief: Belief | None
) -> Fleet:
    for_days, for_batteries = np.random.default_rng(scenario.seed).spawn(2)
    daily_km = section.daily_km if belief is None or belief.daily_km is None else belief.daily_km
    if section.trips is None:
        trips = synthetic_trips(
            size, SYNTHETIC_DAILY_KM if daily_km is None else daily_km, for_days
        )
        day = np.arange(size)
    else:
        trips = surveyed_trips(section.trips, daily_km)
        # Every day is used equally often, and lots decide which serve once more.
        rounds, rest = divmod(size, len(trips.per_day))
        extra = for_days.choice(len(trips.per_day), rest, replace=False)
        day = np.concatenate([np.tile(np.arange(len(trips.per_day)), rounds), extra])
    soc_min, soc_max = scenario.per_slot(section.soc_min), scenario.per_slot(section.soc_max)
    soc_initial = section.soc_initial + section.soc_initial_spread * for_batteries.uniform(
        -1, 1, size
    )
    bus, buses = pd.factorize(np.array(_buses(scenario, section), dtype=object))
    return Fleet(
        names=_numbered(size),
        count=np.ones(size),
        capacity_kwh=np.full(size, section.capacity_kwh),
        slot_kwh=np.full(size, section.power_kw * scenario.horizon.step_hours),
        efficiency=np.full(size, section.efficiency),
        # (3) ends the day no lower than it began, so the last upper limit binds the start too.
        soc_initial=soc_initial.clip(soc_min[0], soc_max.min()),
        driving_scale=np.ones(size),
        bus=np.tile(bus, -(-size // len(bus)))[:size],
        day=day,
        limits=np.zeros(size, dtype=np.int64),
        buses=tuple(buses),
        days=days_of_trips(
            trips, section, scenario.horizon, belief.earlier_minutes if belief else 0
        ),
        soc_min=soc_min[None],
        soc_max=soc_max[None],
    )


def _buses(scenario: AggregativeScenario, section: FleetSection) -> list[str]:
    if section.buses != "loads":
        return list(section.buses or [""])
    from ...grid.networks import supplied_loads  # pandapower takes seconds to import

    assert scenario.grid is not None
    return list(supplied_loads(scenario.grid.network).values())


def _numbered(size: int) -> pd.api.extensions.ExtensionArray:
    """ev1, ev2, ... in Arrow: as Python strings, a million would take 60 MB."""
    numbers = pa.array(np.arange(1, size + 1)).cast(pa.large_string())
    return pd.arrays.ArrowStringArray(pc.binary_replace_slice(numbers, 0, 0, "ev"))
