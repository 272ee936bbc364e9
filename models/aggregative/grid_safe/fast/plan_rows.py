"""The EVs' own constraints as rows h ≥ 0, and each EV's part of a Newton step.

The variables are layers × EVs × slots: what is bought, the running sum that the battery's limits
bound, and what is sold, if any EV sells. An EV's block of Newton's system is tridiagonal in its
running sum, so one sweep back and one forward solve it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ....core.arrays import Bools, Floats, Ints
from ....core.compiled import compiled
from ...fleet import Fleet

BOUGHT, SUM, SOLD = range(3)

_HELD = 1e60  # the stiffness of a variable that can only be zero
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


class PlanSystem:
    """Every EV's block, with `stiffness` on the rows, and `curvature` by slot on what it nets."""

    def __init__(self, rows: PlanRows, stiffness: Floats, curvature: Floats, least: Floats) -> None:
        """`least` is a stiffness that each EV's variables have in any case."""
        buying, selling, joint, floor, ceiling = rows.by_family(stiffness)
        self.rows, self._on_sum = rows, floor + ceiling
        buying = np.where(rows.can_buy, buying + least[:, None], _HELD)
        if not rows.sells:
            self._inverse: tuple[Floats, ...] = (1 / (buying + joint + curvature),)
            self._give = np.stack([*self._inverse * 3, np.zeros_like(buying)])
            return
        selling = np.where(rows.can_sell, selling + least[:, None], _HELD)
        a, b, k = rows.on_bought, rows.on_sold, rows.round_trip
        # Each sum is of positive terms, as the stiffnesses differ by many orders.
        scale = 1 / (
            buying * selling
            + curvature * (buying + selling)
            + joint * (a**2 * selling + b**2 * buying + curvature * (a + b) ** 2)
        )
        self._inverse = (
            (selling + curvature + joint * b**2) * scale,
            (curvature - joint * a * b) * scale,
            (buying + curvature + joint * a**2) * scale,
        )
        self._give = scale * np.stack(
            [
                buying + selling + joint * (a + b) ** 2,
                k * buying + selling + joint * (a + b) * (b + k * a),
                k**2 * buying + selling + joint * (b + k * a) ** 2 + curvature * (k - 1) ** 2,
                np.broadcast_to((k - 1) ** 2, a.shape),
            ]
        )

    def step(self, forces: Floats) -> Floats:
        rows, step = self.rows, np.empty_like(forces)
        worth = np.empty_like(self._on_sum)
        if not rows.sells:
            (inverse,) = self._inverse
            _sweep(inverse, self._on_sum, inverse * forces[BOUGHT], forces[SUM], step[SUM], worth)
            np.multiply(inverse, forces[BOUGHT] - worth, out=step[BOUGHT])
            return step
        (first, mixed, second), k = self._inverse, rows.round_trip
        gained = (first - k * mixed) * forces[BOUGHT] + (mixed - k * second) * forces[SOLD]
        _sweep(self._give[2], self._on_sum, gained, forces[SUM], step[SUM], worth)
        on_bought, on_sold = forces[BOUGHT] - worth, forces[SOLD] + k * worth
        step[BOUGHT] = first * on_bought + mixed * on_sold
        step[SOLD] = mixed * on_bought + second * on_sold
        return step

    def give(self, count: Floats, node: Ints, nodes: int, slots: Ints) -> tuple[Floats, Floats]:
        """The load lost in one slot for a unit rise of the price in another: nodes × `slots` × all
        slots, and all slots × all slots for the whole fleet."""
        horizon = self._on_sum.shape[1]
        by_node, total = np.zeros((nodes, len(slots), horizon)), np.zeros((horizon, horizon))
        place = np.full(horizon, -1)
        place[slots] = np.arange(len(slots))
        _add_give(self._give, self._on_sum, count, node, place, by_node, total)
        return by_node, total + np.tril(total, -1).T


@compiled(error_model="numpy")
def _sweep(
    give: Floats, on_sum: Floats, gained: Floats, pull: Floats, sums: Floats, worth: Floats
) -> None:
    """A Riccati recursion: the worth of the running sum is stiff × sum + offset in each slot."""
    slots = give.shape[1]
    stiff, offset = np.empty(slots), np.empty(slots)
    for ev in range(len(give)):
        later_stiff = later_offset = 0.0
        for t in range(slots - 1, -1, -1):
            stiff[t], offset[t] = later_stiff + on_sum[ev, t], later_offset - pull[ev, t]
            share = 1 / (1 + give[ev, t] * stiff[t])
            later_stiff = stiff[t] * share
            later_offset = (stiff[t] * gained[ev, t] + offset[t]) * share
        before = 0.0
        for t in range(slots):
            share = 1 / (1 + give[ev, t] * stiff[t])
            worth[ev, t] = (stiff[t] * (before + gained[ev, t]) + offset[t]) * share
            sums[ev, t] = before = (before + gained[ev, t] - give[ev, t] * offset[t]) * share


@compiled(error_model="numpy")
def _add_give(
    give: Floats,
    on_sum: Floats,
    count: Floats,
    node: Ints,
    place: Ints,
    by_node: Floats,
    total: Floats,
) -> None:
    """`give` has the slot's own: of the net, between net and sum, of the sum, and their
    determinant. `total` gets its lower triangle."""
    slots = on_sum.shape[1]
    stiff, reach = np.empty(slots), np.empty(slots)
    for ev in range(len(count)):
        later = 0.0
        for t in range(slots - 1, -1, -1):
            stiff[t] = later + on_sum[ev, t]
            later = stiff[t] / (1 + give[2, ev, t] * stiff[t])
        earlier = 0.0
        for t in range(slots):
            share = count[ev] / (1 + stiff[t] * (earlier + give[2, ev, t]))
            own = (give[0, ev, t] * (1 + stiff[t] * earlier) + stiff[t] * give[3, ev, t]) * share
            across = -give[1, ev, t] * stiff[t] * share
            total[t, t] += own
            for s in range(t):
                total[t, s] += across * reach[s]
            for s in range(t):
                if place[s] >= 0:
                    by_node[node[ev], place[s], t] += across * reach[s]
            if place[t] >= 0:
                by_node[node[ev], place[t], t] += own
                for s in range(t):
                    by_node[node[ev], place[t], s] += across * reach[s]
            fading = 1 / (1 + on_sum[ev, t] * (earlier + give[2, ev, t]))
            earlier = (earlier + give[2, ev, t]) * fading
            reach[t] = give[1, ev, t]
            for s in range(t + 1):
                reach[s] *= fading
