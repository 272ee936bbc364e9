"""The game as it is known at one moment: the whole day offline, or one step of a receding run.

An EV has a *cell* for each slot that its stay touches. Cells are stored EV by EV, in time order.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats, Ints
from ..core.limits import require_within
from .drivers import Drivers
from .supply import Supply

MAX_CELLS = 10_000_000  # solving takes about 400 bytes a cell


def anxiety_shape(behaviour: Ints, elapsed: Floats) -> Floats:
    """(12): A' of the behaviours none, low, mid and high, at the share B of the stay elapsed."""
    low, high = np.log1p(elapsed * (np.e - 1)), np.expm1(elapsed) / (np.e - 1)
    return np.choose(behaviour, [1.0, low, elapsed, high])


@dataclass(frozen=True)
class Stage:
    """Each EV minimises Σ curvature x²/2 + slope x over its cells, with x in kWh drawn."""

    first_slot: int
    capacity_kwh: Floats
    """For each slot from `first_slot` on."""

    # For each EV.
    vehicles: Ints
    """Its position among the scenario's EVs."""
    names: NDArray[Any]
    demand_kwh: Floats
    received_kwh: Floats
    """Drawn before `first_slot`."""
    energy_kwh: Floats
    """To be drawn from now on: the rest of the demand, or a fair share of it."""
    depth: Floats
    anxious_room_kwh: Floats
    """What it may still draw in its anxious interval. NaN if its depth is not searched for."""
    starts: Ints
    """Its first cell, and at the end the number of cells."""

    # For each cell.
    owner: Ints
    slot: Ints
    """Counted from `first_slot`."""
    most_kwh: Floats
    price: Floats
    sensitivity: Floats
    shape: Floats
    anxious_share: Floats
    """The part of the cell's time that lies in the anxious interval."""

    @classmethod
    def offline(cls, drivers: Drivers, supply: Supply) -> "Stage":
        return cls.of(drivers, supply, np.arange(len(drivers)), 0, np.zeros(len(drivers)))

    @classmethod
    def of(
        cls, drivers: Drivers, supply: Supply, vehicles: Ints, now: int, received_kwh: Floats
    ) -> "Stage":
        """For some `vehicles` from slot `now` on, of which the actual capacity is known."""
        first = np.maximum(np.floor(drivers.arrival[vehicles]), now).astype(np.int64)
        stop = np.ceil(drivers.departure[vehicles]).astype(np.int64)
        starts = np.concatenate([[0], np.cumsum(stop - first)])
        require_within(starts[-1], MAX_CELLS, "slots of all stays", "use longer slots or fewer EVs")
        owner = np.repeat(np.arange(len(vehicles)), stop - first)
        slot = np.arange(starts[-1]) + (first - starts[:-1])[owner]
        driver = vehicles[owner]
        arrival, departure = drivers.arrival[driver], drivers.departure[driver]
        until = np.minimum(slot + 1, departure)
        presence = until - np.maximum(slot, arrival)
        anxious_time = until - np.round(departure - drivers.anxious_slots[driver], 9)
        elapsed = np.maximum(slot - arrival, 0) / (departure - arrival)  # (11)
        capacity_kw = supply.capacity_kw[now : stop.max()].copy()
        capacity_kw[0] = supply.actual_capacity_kw[now]
        demand_kwh = drivers.demand_kwh[vehicles]
        is_anxious = drivers.behaviour[vehicles] > 0
        return cls(
            first_slot=now,
            capacity_kwh=capacity_kw * supply.step_hours,
            vehicles=vehicles,
            names=drivers.names[vehicles],
            demand_kwh=demand_kwh,
            received_kwh=received_kwh,
            energy_kwh=np.maximum(demand_kwh - received_kwh, 0),
            depth=np.where(is_anxious, drivers.depth[vehicles], 0.0),
            anxious_room_kwh=np.where(is_anxious, drivers.anxious_limit_kwh[vehicles], np.nan),
            starts=starts,
            owner=owner,
            slot=slot - now,
            most_kwh=drivers.power_kw[driver] * supply.step_hours * presence,
            price=supply.price[slot],
            sensitivity=drivers.sensitivity[driver],
            shape=anxiety_shape(drivers.behaviour[driver], elapsed),
            anxious_share=np.clip(anxious_time / presence, 0, 1),
        )

    @cached_property
    def weight(self) -> Floats:
        """(13): the anxiety influence A."""
        return 1 - self.depth[self.owner] * (1 - self.shape)

    @cached_property
    def curvature(self) -> Floats:
        return self.weight * self.sensitivity

    @cached_property
    def slope(self) -> Floats:
        return self.weight * self.price

    @property
    def slots(self) -> int:
        return len(self.capacity_kwh)

    def with_energy(self, energy_kwh: Floats) -> Self:
        return replace(self, energy_kwh=energy_kwh)

    def per_ev(self, cells: Floats | Bools) -> Floats:
        return np.bincount(self.owner, cells, len(self.vehicles)).astype(float, copy=False)

    def per_slot(self, cells: Floats | Bools) -> Floats:
        return np.bincount(self.slot, cells, self.slots).astype(float, copy=False)

    def disutility(self, charge_kwh: Floats) -> Floats:
        """(8): each driver's cost, weighted by its anxiety."""
        return self.per_ev((self.curvature * charge_kwh / 2 + self.slope) * charge_kwh)

    def anxious_energy_kwh(self, charge_kwh: Floats) -> Floats:
        """(7)."""
        return self.per_ev(self.anxious_share * charge_kwh)

    def curtailed(self, charge_kwh: Floats) -> Floats:
        """Without the rounding by which an iterative method may pass a slot's capacity."""
        load_kwh = self.per_slot(charge_kwh)
        is_over = load_kwh > self.capacity_kwh
        kept = np.divide(self.capacity_kwh, load_kwh, out=np.ones(self.slots), where=is_over)
        return charge_kwh * kept[self.slot]

    def cells_of(self, schedule_kwh: Floats) -> Floats:
        return schedule_kwh[self.vehicles[self.owner], self.first_slot + self.slot]

    def spread(self, cells: Floats, slots: int, absent: float = 0.0) -> Floats:
        """A row for each EV of the stage, and a column for each of the horizon's `slots`."""
        table = np.full((len(self.vehicles), slots), absent)
        table[self.owner, self.first_slot + self.slot] = cells
        return table


@dataclass(frozen=True)
class Plan:
    """What the EVs of a stage draw, and the congestion prices that make it their choice."""

    stage: Stage
    charge_kwh: Floats
    """For each cell."""
    congestion_price: Floats
    """Per kWh, for each slot of the stage."""
