"""The buses that remain once the radial parts are gone, eliminated by the multifrontal method.

A bus's front is its block, with the buses that it is still joined to in its border. What the sweep
leaves in that border goes to the front of the first of them.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled
from ..flow.block_lu import Elimination
from .dense_blocks import before, multiply, sweep
from .tiles import load, plus, store


class Front(NamedTuple):
    buses: Ints
    """The last to be eliminated first, so that its own bus ends it."""
    joined: Ints
    """Where those stand that a branch joins to its own bus."""
    entries: Ints
    """The matrix's entries for these branches."""
    parent: int
    """The next front, or -1."""
    in_parent: Ints
    """Where the other buses stand in that one."""


def fronts_of(core: Ints, ends: Ints, entries: Ints) -> list[Front]:
    """In the order of elimination. `ends` has the two buses of each of the branches' `entries`."""
    if not len(core):
        return []
    pattern = np.ones(len(ends)), tuple(np.searchsorted(core, ends).T)
    plan = Elimination.of(sparse.coo_array(pattern, (len(core), len(core))))
    step_of, bus_at = np.argsort(plan.order), core[plan.order].tolist()
    entry_of = dict(zip(map(tuple, ends.tolist()), entries.tolist(), strict=True))
    steps = [
        [*sorted(step_of[plan.later[first:last]].tolist(), reverse=True), step]
        for step, (first, last) in enumerate(pairwise(plan.first))
    ]
    fronts = []
    for *later, step in steps:
        pairs = [(bus_at[step], bus_at[other]) for other in later]
        joined = [at for at, pair in enumerate(pairs) if pair in entry_of]
        fronts.append(
            Front(
                np.array([bus_at[other] for other in [*later, step]]),
                np.array(joined, dtype=np.int64),
                np.array([entry_of[pairs[at]] for at in joined], dtype=np.int64),
                later[-1] if later else -1,
                np.array([steps[later[-1]].index(other) for other in later], dtype=np.int64),
            )
        )
    return fronts


class MeshFactors:
    def __init__(
        self, fronts: list[Front], matrix: Floats, blocks: list[Floats], border: int
    ) -> None:
        """`blocks` are those of the fronts' own buses, with `border` rows for the common prices."""
        self._fronts, slots = fronts, matrix.shape[1]
        self._kept: list[Floats] = []
        self.corner = np.zeros((before(border), 16))
        """What is left for the common prices."""
        waiting = {-1: self.corner}

        def front_at(step: int) -> Floats:
            if step not in waiting:
                waiting[step] = np.zeros((before(border + len(fronts[step].buses) * slots), 16))
            return waiting[step]

        for step, (front, own) in enumerate(zip(fronts, blocks, strict=True)):
            whole, others = front_at(step), len(front.buses) - 1
            _add_at(own, border, slots, np.array([others]), whole)
            _sweep_front(whole, border, others, front.joined, matrix[front.entries], slots)
            _add_at(whole, border, slots, front.in_parent, front_at(front.parent))
            self._kept.append(waiting.pop(step)[before(border + others * slots) :].copy())

    def substitute(self, is_inward: bool, x: Floats, common: Floats) -> Floats:
        """Inward, it gives the load added in the common slots. Outward, it takes their prices."""
        added = np.zeros_like(common)
        steps = list(zip(self._fronts, self._kept, strict=True))
        for front, kept in steps if is_inward else reversed(steps):
            _substitute(front.buses, is_inward, kept, x, common, added)
        return added


@compiled()
def _add_at(block: Floats, border: int, slots: int, places: Ints, front: Floats) -> None:
    """Add a block's border and its first buses, which go to these `places` in the front."""
    rows = np.arange(border + len(places) * slots)
    for row in range(len(places) * slots):
        rows[border + row] = border + places[row // slots] * slots + row % slots
    for i in range(len(rows)):
        for j in range(i + 1):
            at = before(rows[i]) + rows[j]
            store(front, at, plus(load(front, at), load(block, before(i) + j)))


@compiled()
def _sweep_front(
    front: Floats, border: int, others: int, joined: Ints, links: Floats, slots: int
) -> None:
    first = border + others * slots
    for branch in range(len(joined)):
        for s in range(slots):
            at = before(first + s) + border + joined[branch] * slots + s
            store(front, at, plus(load(front, at), load(links[branch], s)))
    sweep(front, first, first + slots, np.empty((first + slots, 16)), np.empty((3, 16)))


@compiled()
def _substitute(
    buses: Ints, is_inward: bool, kept: Floats, x: Floats, common: Floats, added: Floats
) -> None:
    border, slots = len(common), x.shape[1]
    first = border + (len(buses) - 1) * slots
    given, found = np.zeros((first + slots, 4)), np.empty((first + slots, 4))
    for row in range(first if is_inward else 0, len(given)):
        at, s = divmod(row - border, slots)
        for part in range(4):
            given[row, part] = common[row, part] if row < border else x[buses[at], s, part]
    multiply(kept, first, given, found)
    for row in range(0 if is_inward else first, first if is_inward else len(found)):
        at, s = divmod(row - border, slots)
        for part in range(4):
            if row < border:
                added[row, part] += found[row, part]
            else:
                x[buses[at], s, part] = x[buses[at], s, part] * is_inward - found[row, part]
