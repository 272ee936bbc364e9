"""The peer of bench_prospect: PIQP set up once, and given only new bounds for each subgame."""

from functools import cache

import numpy as np
import piqp
from scipy import sparse

import evgames
from evgames.core.arrays import Floats, Ints
from evgames.prospect.market import Market

FORMS = ("running sums", "condensed")


class PiqpSubgames:
    """Variables are charges and shortfalls, and with `running sums` also what remains to draw."""

    def __init__(self, market: Market, form: str) -> None:
        players, slots = market.players, market.slots
        self.market, self.cells = market, players * slots
        each, same = sparse.eye(players), sparse.eye(self.cells)
        hessians = [
            sparse.kron(np.ones((players, players)) + np.eye(players), sparse.diags(market.slope)),
            sparse.diags(2 * market.weight.ravel()),
        ]
        pace = sparse.diags(market.pace.ravel())
        if form == "condensed":
            drawn_before = sparse.kron(each, np.tri(slots, k=-1))
            need_rows = sparse.hstack(
                [sparse.kron(each, np.ones(slots)), sparse.eye(players, self.cells) * 0]
            )
            need = market.draw_kwh
            target_rows = sparse.hstack([-pace @ drawn_before - same, -same])
            self.target_upper = -(market.pace * market.draw_kwh[:, None]).ravel()
        else:
            nothing = sparse.csc_matrix(same.shape)
            hessians.append(nothing)
            balance = sparse.kron(each, sparse.eye(slots) - sparse.eye(slots, k=1))
            first = sparse.kron(each, sparse.eye(1, slots))
            need_rows = sparse.bmat([[-same, nothing, balance], [None, None, first]])
            need = np.concatenate([np.zeros(self.cells), market.draw_kwh])
            target_rows = sparse.hstack([-same, -same, pace])
            self.target_upper = np.zeros(self.cells)

        size = self.cells * len(hessians)
        cost, lower, self.upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
        cost[: self.cells] = np.tile(market.slope * market.base_load_kwh + market.offset, players)
        lower[: self.cells], self.upper[: self.cells] = 0, market.capacity_kwh.ravel()
        hessian, need_rows, target_rows = map(
            _packed, (sparse.block_diag(hessians), need_rows, target_rows)
        )
        self.solver = piqp.SparseSolver()
        self.solver.settings.preconditioner_reuse_on_update = True
        self.solver.setup(
            hessian, cost, need_rows, need, target_rows, None, self.target_upper, lower, self.upper
        )

    def costs(self, profiles: Ints) -> Floats:
        market = self.market
        started = market.has_started(profiles)
        # Before its start an aggregator draws nothing, and its target row is slack.
        capacities = (market.capacity_kwh * started).reshape(len(profiles), -1)
        targets = self.target_upper + (market.draw_kwh[:, None] * ~started).reshape(
            capacities.shape
        )
        schedules = np.empty(capacities.shape)
        for row, (capacity, target) in enumerate(zip(capacities, targets, strict=True)):
            self.upper[: self.cells] = capacity
            self.solver.update(h_u=target, x_u=self.upper)
            if self.solver.solve() != piqp.PIQP_SOLVED:
                raise RuntimeError(f"PIQP failed on the subgame {profiles[row]}")
            schedules[row] = self.solver.result.x[: self.cells]
        return market.costs(profiles, schedules.reshape(started.shape))


def _packed(matrix: sparse.spmatrix) -> sparse.csc_matrix:
    packed = sparse.csc_matrix(matrix)
    packed.eliminate_zeros()
    return packed


@cache
def _peer(case: str, form: str) -> PiqpSubgames:
    return PiqpSubgames(Market.of(evgames.load("prospect", case)), form)


def piqp_costs(case: str, form: str, profiles: Ints) -> Floats:
    """A worker's task. Each process sets PIQP up once."""
    return _peer(case, form).costs(profiles)
