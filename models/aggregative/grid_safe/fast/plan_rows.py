"""The EVs' own constraints as rows h ≥ 0.

The variables are layers × EVs × slots: what is bought, the running sum that the battery's limits
bound, and what is sold, if any EV sells.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ....core.arrays import Bools, Floats
from ...fleet import Fleet

BOUGHT, SUM, SOLD = range(3)

_ROOM = 1e-10  # of an EV's size: an interior, also for an EV that has just one plan


class PlanRows:
    def __init__(self, fleet: Fleet) -> None:
        envelope = fleet.envelope()
        max_kwh, least, most = envelope.max_kwh, envelope.least_kwh, envelope.most_kwh
        self.sells = fleet.sells
        max_sold = envelope.max_sold_kwh if self.sells else np.zeros_like(max_kwh)
        self.round_trip = fleet.bought_per_sold[:, None]
        self.shape = (2 + self.sells, *max_kwh.shape)
        self.can_buy, self.can_sell = max_kwh > 0, max_sold > 0
        reach = np.maximum(max_kwh, max_sold)
        self.size_kwh = np.minimum(reach.max(axis=1), fleet.capacity_kwh)
        self.size_kwh[self.size_kwh == 0] = 1.0
        self.on_bought = np.divide(reach, max_kwh, out=np.zeros_like(reach), where=self.can_buy)
        self.on_sold = np.divide(reach, max_sold, out=np.zeros_like(reach), where=self.can_sell)
        room = _ROOM * self.size_kwh[:, None]
        is_floor, is_ceiling = _sums_that_can_bind(max_kwh, max_sold * self.round_trip, least, most)
        # Where each family has rows, its constant, and its coefficient in each layer.
        families: list[tuple[Bools, Any, dict[int, Any]]] = [
            (self.can_buy, 0.0, {BOUGHT: 1.0}),
            (self.can_sell, 0.0, {SOLD: 1.0}),
            (reach > 0, reach, {BOUGHT: -self.on_bought, SOLD: -self.on_sold}),
            (is_floor, room - least, {SUM: 1.0}),
            (is_ceiling, most + room, {SUM: -1.0}),
        ]
        cells = [np.flatnonzero(where) for where, _, _ in families]
        self._cells, self._firsts = cells, np.cumsum([0, *map(len, cells)])
        self.joint = slice(*self._firsts[2:4]), cells[2]
        """The rows in which buying and selling share the charger, and their cells."""
        self.ev = np.concatenate(cells) // fleet.slots
        """Each row's."""
        self._constant = np.concatenate(
            [np.broadcast_to(c, reach.shape)[w] for w, c, _ in families]
        )
        entries = [
            (
                np.broadcast_to(c, reach.shape)[where],
                first + np.arange(len(at)),
                layer * reach.size + at,
            )
            for (where, _, layers), at, first in zip(families, cells, self._firsts, strict=False)
            for layer, c in layers.items()
            if layer < self.shape[0]
        ]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self._matrix = sparse.csr_array(
            (values, (rows, columns)), (len(self.ev), np.prod(self.shape))
        )

        need = np.maximum(least.max(axis=1), 0.1 * self.size_kwh)
        share = (need / np.maximum(max_kwh.sum(axis=1), 1e-300)).clip(max=0.9)[:, None]
        self.start = np.zeros(self.shape)
        self.start[BOUGHT] = share * max_kwh
        if self.sells:
            self.start[SOLD] = 0.1 * share * np.minimum(max_sold, self.size_kwh[:, None])
        self.settle(self.start)

    def net_kwh(self, plans: Floats) -> Floats:
        net: Floats = plans[BOUGHT] - plans[SOLD] if self.sells else plans[BOUGHT]
        return net

    def settle(self, plans: Floats) -> None:
        """Write the running sums."""
        gained = plans[BOUGHT] - self.round_trip * plans[SOLD] if self.sells else plans[BOUGHT]
        np.cumsum(gained, axis=1, out=plans[SUM])

    def values(self, plans: Floats) -> Floats:
        values: Floats = self.change(plans) + self._constant
        return values

    def change(self, step: Floats) -> Floats:
        change: Floats = self._matrix @ step.ravel()
        return change

    def forces(self, multipliers: Floats) -> Floats:
        forces: Floats = (self._matrix.T @ multipliers).reshape(self.shape)
        return forces

    def imbalance(self, multipliers: Floats, price: Floats, wear: Floats) -> Floats:
        """Minus the Lagrangian's gradient at these marginal prices, with the sums' part spread."""
        forces = self.forces(multipliers)
        worth = np.cumsum(forces[SUM, :, ::-1], axis=1)[:, ::-1]
        forces[BOUGHT] = (forces[BOUGHT] + worth - price) * self.can_buy
        if self.sells:
            forces[SOLD] = (forces[SOLD] - self.round_trip * worth + price - wear) * self.can_sell
        forces[SUM] = 0
        return forces

    def by_family(self, rows: Floats) -> Floats:
        """Families × EVs × slots."""
        spread = np.zeros((len(self._cells), np.prod(self.shape[1:])))
        for family, (cells, first) in enumerate(zip(self._cells, self._firsts, strict=False)):
            spread[family, cells] = rows[first : first + len(cells)]
        return spread.reshape(-1, *self.shape[1:])


def _sums_that_can_bind(
    most_gained: Floats, most_lost: Floats, least: Floats, most: Floats
) -> tuple[Bools, Bools]:
    """Without those that an earlier floor, or a later ceiling, implies."""
    lowest = -np.cumsum(most_lost, axis=1)
    earlier = np.maximum.accumulate(np.maximum(least - lowest, 0), axis=1)
    is_floor = least - lowest > np.column_stack([np.zeros(len(least)), earlier[:, :-1]])
    later = np.minimum.accumulate((most - lowest)[:, ::-1], axis=1)[:, ::-1]
    is_ceiling = most - lowest < np.column_stack([later[:, 1:], np.full(len(most), np.inf)])
    return is_floor, is_ceiling & (most < np.cumsum(most_gained, axis=1))
