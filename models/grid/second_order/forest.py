"""The order in which a network's buses are eliminated: from the leaves inward, to its meshes."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from .meshes import fronts_of
from .smooth_limits import SmoothLimits

_TEAMS = 8  # fixed, so that sums do not depend on the threads


class Links(NamedTuple):
    """For each bus."""

    parent: Ints
    """Or -1."""
    entry: Ints
    """The entry (parent, bus)."""
    node: Ints
    """Its number among the loaded nodes, or -1."""
    seat: Ints
    """Where its block is summed. Buses of one depth take turns."""


class Forest:
    """`teams` can be eliminated side by side, and then the `trunk`. The `core` is the meshes."""

    def __init__(self, rows: SmoothLimits) -> None:
        equations, plan = rows.equations, rows.equations.plan
        self.draw, self.nodes, self.buses = rows.draw, rows.nodes, len(plan.order)
        self.entries = np.column_stack([plan.rows, plan.columns])
        is_live = equations.is_free[:, 1]  # a slack bus cuts the meshes that pass through it
        is_branch = (plan.rows != plan.columns) & is_live[plan.rows] & is_live[plan.columns]
        is_branch &= (equations.admittance != 0) | (equations.admittance[plan.mirrored()] != 0)
        parent, peeled = _peel(self.buses, plan.rows[is_branch], plan.columns[is_branch])
        self.core = np.setdiff1d(np.arange(self.buses), peeled)
        in_core = np.isin(plan.rows, self.core) & np.isin(plan.columns, self.core)
        (entries,) = np.nonzero(is_branch & in_core)
        self.fronts = fronts_of(self.core, self.entries[entries], entries)
        self.teams, self.trunk, seat = _share_out(parent, peeled, self.core)
        own, node = np.arange(self.buses), np.full(self.buses, -1)
        node[self.nodes] = np.arange(len(self.nodes))
        self.links = Links(parent, plan.entries(np.where(parent < 0, own, parent), own), node, seat)
        self._room = np.empty(0)

    def room(self, cells: int) -> Floats:
        """Buses × `cells`, in the memory of the last factors, which are then lost."""
        if len(self._room) < self.buses * cells:
            del self._room
            self._room = np.empty(self.buses * cells)
        return self._room[: self.buses * cells].reshape(self.buses, cells)


def _peel(buses: int, rows: Ints, columns: Ints) -> tuple[Ints, list[int]]:
    """Each bus's parent, and the buses outside the meshes, children first."""
    degree = np.bincount(rows, minlength=buses).tolist()
    others = np.bincount(rows, columns, buses).astype(int).tolist()  # the last one left is the sum
    parent, peeled = np.full(buses, -1), [bus for bus in range(buses) if degree[bus] <= 1]
    for bus in peeled:
        if degree[bus]:
            parent[bus] = above = others[bus]
            others[above] -= bus
            degree[above] -= 1
            if degree[above] == 1:
                peeled.append(above)
    return parent, peeled


def _share_out(parent: Ints, peeled: list[int], core: Ints) -> tuple[list[Ints], Ints, Ints]:
    """Teams of whole small subtrees, each without its top; then the trunk; and each bus's seat."""
    size, children = np.ones(len(parent), dtype=int), [list[int]() for _ in parent]
    for bus in peeled:
        if parent[bus] >= 0:
            size[parent[bus]] += size[bus]
            children[parent[bus]].append(bus)
    is_small = size <= len(parent) / (2 * _TEAMS)
    is_small[core] = False
    trunk = [bus for bus in peeled if parent[bus] < 0 or not is_small[parent[bus]]]
    seats: dict[object, int] = {}
    seat = np.zeros(len(parent), dtype=np.int64)
    for bus in [*trunk, *core.tolist()]:
        seat[bus] = seats.setdefault(bus, len(seats))
    teams: list[list[int]] = [[] for _ in range(_TEAMS)]
    for top in sorted((bus for bus in trunk if is_small[bus]), key=lambda bus: -size[bus]):
        team = min(range(_TEAMS), key=lambda team: len(teams[team]))
        stack = [(child, 0) for child in children[top]]
        while stack:
            bus, depth = stack.pop()
            teams[team].append(bus)
            seat[bus] = seats.setdefault((team, depth), len(seats))
            stack += [(child, depth + 1) for child in children[bus]]
    return [np.array(team[::-1], dtype=np.int64) for team in teams], np.array(trunk, np.int64), seat
