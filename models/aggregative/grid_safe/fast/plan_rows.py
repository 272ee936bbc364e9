"""The EVs' own constraints as rows h ≥ 0.

The variables are layers × EVs × slots: what is bought, the running sum that the battery's limits
bound, and what is sold, if any EV sells.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ....core.arrays import Bools, Floats, Ints
from ...fleet import Fleet

BOUGHT, SUM, SOLD = range(3)
BUYING, SELLING, JOINT, FLOOR, CEILING, FAMILIES = range(6)

_ROOM = 1e-10  # of an EV's size: an interior, also for an EV that has just one plan


class Layout(NamedTuple):
    """Rows stand in the order of their EV, their family and their slot."""

    first: Ints
    """Each EV's first row, and then the number of rows."""
    cell: NDArray[np.uint32]
    """Each row's family × slots + slot."""
    on_bought: Floats
    on_sold: Floats
    """EVs × slots: the weights in the joint row, in which buying and selling share the charger."""
    round_trip: Floats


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
        on_bought = np.divide(reach, max_kwh, out=np.zeros_like(reach), where=self.can_buy)
        on_sold = np.divide(reach, max_sold, out=np.zeros_like(reach), where=self.can_sell)
        room = _ROOM * self.size_kwh[:, None]
        is_floor, is_ceiling = _sums_that_can_bind(max_kwh, max_sold * self.round_trip, least, most)
        # Where each family has rows, its constant, and its coefficient in each layer.
        families: list[tuple[Bools, Any, dict[int, Any]]] = [
            (self.can_buy, 0.0, {BOUGHT: 1.0}),
            (self.can_sell, 0.0, {SOLD: 1.0}),
            (reach > 0, reach, {BOUGHT: -on_bought, SOLD: -on_sold}),
            (is_floor, room - least, {SUM: 1.0}),
            (is_ceiling, most + room, {SUM: -1.0}),
        ]
        is_row = np.stack([where for where, _, _ in families], axis=1)
        ev, cell = np.divmod(np.flatnonzero(is_row), is_row[0].size)
        self.row_size_kwh = self.size_kwh[ev]
        first = np.searchsorted(ev, np.arange(len(fleet) + 1))
        self.layout = Layout(
            first, cell.astype(np.uint32), on_bought, on_sold, np.array(fleet.bought_per_sold)
        )
        self._constant, entries = np.empty(len(ev)), []
        for family, (where, constant, layers) in enumerate(families):
            rows, at = np.flatnonzero(cell // fleet.slots == family), np.flatnonzero(where)
            self._constant[rows] = np.broadcast_to(constant, where.shape)[where]
            entries += [
                (np.broadcast_to(weight, where.shape)[where], rows, layer * where.size + at)
                for layer, weight in layers.items()
                if layer < self.shape[0]
            ]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self._matrix = sparse.csr_array((values, (rows, columns)), (len(ev), np.prod(self.shape)))

        need = np.maximum(least.max(axis=1), 0.1 * self.size_kwh)
        share = (need / np.maximum(max_kwh.sum(axis=1), 1e-300)).clip(max=0.9)[:, None]
        self.start = np.zeros(self.shape)
        self.start[BOUGHT] = share * max_kwh
        if self.sells:
            self.start[SOLD] = 0.1 * share * np.minimum(max_sold, self.size_kwh[:, None])
        self.settle(self.start)

    def __len__(self) -> int:
        return len(self._constant)

    def net_kwh(self, plans: Floats) -> Floats:
        net: Floats = plans[BOUGHT] - plans[SOLD] if self.sells else plans[BOUGHT]
        return net

    def settle(self, plans: Floats) -> None:
        """Write the running sums."""
        gained = plans[BOUGHT] - self.round_trip * plans[SOLD] if self.sells else plans[BOUGHT]
        np.cumsum(gained, axis=1, out=plans[SUM])

    def values(self, plans: Floats) -> Floats:
        values: Floats = self._matrix @ plans.ravel() + self._constant
        return values

    def imbalance(self, multipliers: Floats, price: Floats, wear: Floats) -> Floats:
        """Minus the Lagrangian's gradient at these marginal prices, with the sums' part spread."""
        forces: Floats = (self._matrix.T @ multipliers).reshape(self.shape)
        worth = np.cumsum(forces[SUM, :, ::-1], axis=1)[:, ::-1]
        forces[BOUGHT] = (forces[BOUGHT] + worth - price) * self.can_buy
        if self.sells:
            forces[SOLD] = (forces[SOLD] - self.round_trip * worth + price - wear) * self.can_sell
        forces[SUM] = 0
        return forces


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
