"""Each EV's part of a Newton step.

An EV's block is tridiagonal in its running sum, so one sweep back and one forward solve it.
"""

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.compiled import compiled
from .plan_rows import BOUGHT, SOLD, SUM, PlanRows

# Along the charger's row a selling EV may be very soft, and across it very stiff. Rounding would
# mix the two, so that row's push, and its change, have a layer of their own.
JOINT = 3
_HELD = 1e60  # the stiffness of a variable that can only be zero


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
        self._across = (
            (a * selling + (a + b) * curvature) * scale,
            (b * buying + (a + b) * curvature) * scale,
        )
        self._give = scale * np.stack(
            [
                buying + selling + joint * (a + b) ** 2,
                k * buying + selling + joint * (a + b) * (b + k * a),
                k**2 * buying + selling + joint * (b + k * a) ** 2 + curvature * (k - 1) ** 2,
                np.broadcast_to((k - 1) ** 2, a.shape),
            ]
        )

    def forces(self, imbalance: Floats, pushes: Floats) -> Floats:
        rows = self.rows
        if not rows.sells:
            return imbalance + rows.forces(pushes)
        (joint, cells), others = rows.joint, pushes.copy()
        forces, others[joint] = np.zeros((4, *rows.shape[1:])), 0
        forces[:JOINT] = imbalance + rows.forces(others)
        forces[JOINT].flat[cells] = pushes[joint]
        return forces

    def change(self, step: Floats) -> Floats:
        """Of the rows."""
        change, (joint, cells) = self.rows.change(step[:JOINT]), self.rows.joint
        if self.rows.sells:
            change[joint] = step[JOINT].flat[cells]
        return change

    def step(self, forces: Floats) -> Floats:
        rows, step = self.rows, np.empty_like(forces)
        worth = np.empty_like(self._on_sum)
        if not rows.sells:
            (inverse,) = self._inverse
            _sweep(inverse, self._on_sum, inverse * forces[BOUGHT], forces[SUM], step[SUM], worth)
            np.multiply(inverse, forces[BOUGHT] - worth, out=step[BOUGHT])
            return step
        (first, mixed, second), k = self._inverse, rows.round_trip
        (bought, sold), push = self._across, forces[JOINT]
        gained = (first - k * mixed) * forces[BOUGHT] + (mixed - k * second) * forces[SOLD]
        gained -= push * (bought - k * sold)
        _sweep(self._give[2], self._on_sum, gained, forces[SUM], step[SUM], worth)
        on_bought, on_sold = forces[BOUGHT] - worth, forces[SOLD] + k * worth
        step[BOUGHT] = first * on_bought + mixed * on_sold - push * bought
        step[SOLD] = mixed * on_bought + second * on_sold - push * sold
        step[JOINT] = bought * (push * rows.on_bought - on_bought) + sold * (
            push * rows.on_sold - on_sold
        )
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
