"""The EVs as arrays, and the walk over them in parts, on all cores.

Nothing of size EVs × slots is kept for a large fleet. Days are stored as a few legs each, and
constraints (2) to (5) are spelt out for one part of the fleet at a time.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.cores import usable_threads
from .compiled import kernel

PART_CELLS = 60_000  # a part's envelope stays in the processor's cache
MOST_CELLS_KEPT = 2_000_000

T = TypeVar("T")


class Days(NamedTuple):
    """Driving patterns. Day k has legs first_leg[k] up to first_leg[k + 1]. Times are in slots."""

    first_leg: Ints
    begin: Floats
    end: Floats
    driving_kwh: Floats
    away: Floats
    """The share of the leg in which the EV cannot charge."""
    period: float
    """Legs recur after this many slots. They begin within the first period."""


class Envelope(NamedTuple):
    """Constraints (2) to (5), EVs × slots."""

    driving_kwh: Floats
    max_kwh: Floats
    """The most that can be bought in the slot."""
    least_kwh: Floats
    """The least that must have been bought by the slot's end. The last includes (3)."""
    most_kwh: Floats
    """The most that may have been bought by the slot's end."""


@dataclass(frozen=True, eq=False)
class Fleet:
    """A row for each distinct EV. `bus`, `day` and `limits` point into tables that rows share."""

    threads: ClassVar[int] = usable_threads()

    names: Any
    count: Floats
    capacity_kwh: Floats
    slot_kwh: Floats
    """What a whole slot at full power buys."""
    efficiency: Floats
    soc_initial: Floats
    driving_scale: Floats
    """Factor on the energy of the EV's day."""
    bus: Ints
    day: Ints
    limits: Ints
    buses: tuple[str, ...]
    """Bus names. The empty name stands for no bus."""
    days: Days
    soc_min: Floats
    soc_max: Floats
    _kept: dict[int, Envelope] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.count)

    @property
    def slots(self) -> int:
        return int(self.soc_min.shape[1])

    @cached_property
    def vehicles(self) -> float:
        """The number of players."""
        return float(self.count.sum())

    @property
    def sells(self):
        return False

    @property
    def bought_per_sold(self):
        return np.ones(len(self))

    @property
    def bus_names(self) -> Any:
        """Each row's bus."""
        return pd.array(self.buses, dtype="string[pyarrow]").take(self.bus)

    def take(self, rows: Ints) -> "Fleet":
        """The fleet of these rows alone."""
        return replace(self, **{key: getattr(self, key)[rows] for key in _PER_ROW})

    def sample(self, size: int) -> "Fleet":
        """Up to `size` rows, always the same, with counts raised to stand for the whole fleet."""
        if size >= len(self):
            return self
        rows = np.random.default_rng(0).choice(len(self), size, replace=False, shuffle=False)
        chosen = self.take(np.sort(rows))
        return replace(chosen, count=chosen.count * (self.vehicles / chosen.vehicles))

    def envelope(self, rows: slice = slice(None)) -> Envelope:
        envelope = Envelope(*np.empty((4, len(self.count[rows]), self.slots)))
        _lay_out_days(
            self.days, self.day[rows], self.driving_scale[rows], self.slot_kwh[rows], envelope
        )
        battery = (self.capacity_kwh[rows], self.efficiency[rows], self.soc_initial[rows])
        _bound_purchases(*battery, self.limits[rows], self.soc_min, self.soc_max, envelope)
        return envelope

    def map(self, work: Callable[[slice, Envelope], T]) -> Iterator[T]:
        """`work` on each part, in order. Parts, and so sums, do not depend on the threads."""
        size = max(PART_CELLS // self.slots, 64)

        def on_part(first: int) -> T:
            rows = slice(first, first + size)
            envelope = self._kept.get(first) or self.envelope(rows)
            if len(self) * self.slots <= MOST_CELLS_KEPT:
                self._kept[first] = envelope
            return work(rows, envelope)

        if len(self) <= size:
            yield on_part(0)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            yield from pool.map(on_part, range(0, len(self), size))

    def driving_kwh(self) -> tuple[Floats, Floats]:
        """What driving takes: from the whole fleet in each slot, and from one EV of each row."""

        def on_part(rows: slice, envelope: Envelope) -> tuple[Floats, Floats]:
            driving_kwh = envelope.driving_kwh
            return np.einsum("v,vt", self.count[rows], driving_kwh), np.einsum("vt->v", driving_kwh)

        by_slot, by_row = zip(*self.map(on_part), strict=True)
        return np.sum(by_slot, axis=0), np.concatenate(by_row)

    def load_kwh(self, schedule_kwh: Floats) -> Floats:
        """What all EVs together buy in each slot."""
        # Not `@`: BLAS leaves its threads spinning, on the cores that the next pass needs.
        load_kwh: Floats = np.einsum("v,vt->t", self.count, schedule_kwh)
        return load_kwh

    def bus_load_kwh(self, schedule_kwh: Floats, rows: slice = slice(None)) -> Floats:
        """The same by bus, buses × slots. The schedule is that of `rows`."""
        load_kwh = np.zeros((len(self.buses), self.slots))
        _add_by_bus(
            self.bus[rows], self.count[rows], np.require(schedule_kwh, float, ["C", "W"]), load_kwh
        )
        return load_kwh


_PER_ROW = (
    *("names", "count", "capacity_kwh", "slot_kwh", "efficiency", "soc_initial"),
    *("driving_scale", "bus", "day", "limits"),
)


@kernel
def _lay_out_days(days: Days, day: Ints, scale: Floats, slot_kwh: Floats, out: Envelope) -> None:
    """Each leg spreads its energy and its absence evenly over the time that it takes."""
    driving_kwh, max_kwh = out.driving_kwh, out.max_kwh
    slots = max_kwh.shape[1]
    for ev in range(len(day)):
        for t in range(slots):
            driving_kwh[ev, t] = 0.0
            max_kwh[ev, t] = slot_kwh[ev]
        for leg in range(days.first_leg[day[ev]], days.first_leg[day[ev] + 1]):
            begin, end = days.begin[leg], days.end[leg]
            kwh_per_slot = scale[ev] * days.driving_kwh[leg] / (end - begin)
            if end > days.period:  # yesterday's leg reaches into today
                begin, end = begin - days.period, end - days.period
            while begin < slots:
                for t in range(max(int(begin), 0), min(int(np.ceil(end)), slots)):
                    share = min(end, t + 1.0) - max(begin, t)
                    driving_kwh[ev, t] += share * kwh_per_slot
                    lost_kwh = share * days.away[leg] * slot_kwh[ev]
                    max_kwh[ev, t] = max(max_kwh[ev, t] - lost_kwh, 0.0)
                begin, end = begin + days.period, end + days.period


@kernel
def _bound_purchases(
    capacity_kwh: Floats,
    efficiency: Floats,
    soc_initial: Floats,
    limits: Ints,
    soc_min: Floats,
    soc_max: Floats,
    out: Envelope,
) -> None:
    """(2) and (3), solved for the running sum of what is bought."""
    driving_kwh, least_kwh, most_kwh = out.driving_kwh, out.least_kwh, out.most_kwh
    last = driving_kwh.shape[1] - 1
    for ev in range(len(limits)):
        row, capacity, initial = limits[ev], capacity_kwh[ev], soc_initial[ev]
        driven, bought_per_kwh = 0.0, 1 / efficiency[ev]
        for t in range(last + 1):
            driven += driving_kwh[ev, t]
            least_kwh[ev, t] = (driven + capacity * (soc_min[row, t] - initial)) * bought_per_kwh
            most_kwh[ev, t] = (driven + capacity * (soc_max[row, t] - initial)) * bought_per_kwh
        least_kwh[ev, last] = max(least_kwh[ev, last], driven * bought_per_kwh)


@kernel
def _add_by_bus(bus: Ints, count: Floats, schedule_kwh: Floats, load_kwh: Floats) -> None:
    for ev in range(len(bus)):
        for t in range(schedule_kwh.shape[1]):
            load_kwh[bus[ev], t] += count[ev] * schedule_kwh[ev, t]
