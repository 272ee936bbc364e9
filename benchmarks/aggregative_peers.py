"""One method on the case `denmark` at one size: `python aggregative_peers.py METHOD SIZE`.

Prints the solve's seconds and the certificate's worst figure, as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from harness import best_seconds
from scipy import sparse

import evgames
from evgames.aggregative.certify import certify_schedule
from evgames.aggregative.fast import price_search as fast
from evgames.aggregative.fleet import Fleet
from evgames.aggregative.market import Market
from evgames.aggregative.solve import market_and_fleet
from evgames.core.arrays import Floats
from evgames.core.options import Options

Solve = Callable[[], Floats]


class Potential(NamedTuple):
    """(29) to (33) over plans, their running sums and the mean plan: only bounds and equalities."""

    hessian: sparse.csc_matrix
    cost: Floats
    equalities: sparse.csc_matrix
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, market: Market, fleet: Fleet) -> "Potential":
        evs, slots, slope = len(fleet), fleet.slots, market.slope_per_kwh
        envelope, none, free = fleet.envelope(), np.zeros(evs * slots), np.full(slots, np.inf)
        difference = sparse.kron(
            sparse.eye(evs), sparse.eye(slots) - sparse.eye(slots, k=-1), "csc"
        )
        mean = sparse.kron(np.full((1, evs), 1 / evs), sparse.eye(slots), "csc")
        blocks = [[-sparse.eye(evs * slots), difference, None], [mean, None, -sparse.eye(slots)]]
        return cls(
            sparse.diags(np.concatenate([np.tile(slope, evs), none, slope * evs**2]), format="csc"),
            np.concatenate([np.tile(market.baseline_price, evs), none, np.zeros(slots)]),
            sparse.csc_matrix(sparse.bmat(blocks)),
            np.concatenate([none, envelope.least_kwh.ravel(), -free]),
            np.concatenate([envelope.max_kwh.ravel(), envelope.most_kwh.ravel(), free]),
        )


def by_fast_path(market: Market, fleet: Fleet) -> Solve:
    fast.equilibrium(market, fleet.sample(100), Options())  # loads the compiled kernels
    rows = np.arange(len(fleet))  # a new fleet each time, which has kept nothing from the last
    return lambda: fast.equilibrium(market, fleet.take(rows), Options())[0]


def by_piqp(market: Market, fleet: Fleet) -> Solve:
    import piqp

    qp = Potential.of(market, fleet)

    def solve() -> Floats:
        solver, zeros = piqp.SparseSolver(), np.zeros(qp.equalities.shape[0])
        solver.settings.eps_abs = solver.settings.eps_duality_gap_rel = 1e-6
        solver.settings.eps_rel = 1e-7
        solver.setup(
            qp.hessian, qp.cost, qp.equalities, zeros, None, None, None, qp.lower, qp.upper
        )
        solver.solve()
        return np.array(solver.result.x)

    return solve


def by_highs(market: Market, fleet: Fleet) -> Solve:
    import highspy

    qp, model = Potential.of(market, fleet), highspy.HighsModel()
    lp, hessian = model.lp_, model.hessian_
    lp.num_row_, lp.num_col_ = qp.equalities.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = qp.cost, qp.lower, qp.upper
    lp.row_lower_ = lp.row_upper_ = np.zeros(lp.num_row_)
    hessian.dim_ = lp.num_col_
    for target, matrix in ((lp.a_matrix_, qp.equalities), (hessian, qp.hessian)):
        target.start_, target.index_, target.value_ = matrix.indptr, matrix.indices, matrix.data

    def solve() -> Floats:
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.passModel(model)
        solver.run()
        return np.array(solver.getSolution().col_value)

    return solve


def by_nashopt(market: Market, fleet: Fleet) -> Solve:
    """Every player gets the potential's Hessian, whose own rows are those of its cost."""
    from nashopt import GNEP_LQ

    evs, slots, envelope = len(fleet), fleet.slots, fleet.envelope()
    hessian = np.kron(np.eye(evs) + 1, np.diag(market.slope_per_kwh))
    running_sum = np.kron(np.eye(evs), np.tri(slots))

    def solve() -> Floats:
        game = GNEP_LQ(
            [slots] * evs,
            [hessian] * evs,
            [np.tile(market.baseline_price, evs)] * evs,
            lb=np.zeros(evs * slots),
            ub=envelope.max_kwh.ravel(),
            A=np.vstack([running_sum, -running_sum]),
            b=np.concatenate([envelope.most_kwh.ravel(), -envelope.least_kwh.ravel()]),
            variational=True,
            solver="dr_daqp",
        )
        return np.asarray(game.solve().x)

    return solve


METHODS = {"fast path": by_fast_path, "PIQP": by_piqp, "HiGHS": by_highs, "NashOpt": by_nashopt}


def measure(method: str, size: int) -> dict[str, float]:
    scenario = evgames.load("aggregative", "denmark", overrides={"fleet.size": size})
    market, fleet = market_and_fleet(scenario)
    solve = METHODS[method](market, fleet)
    start = time.perf_counter()
    plans = solve().ravel()[: size * fleet.slots].reshape(size, fleet.slots)
    seconds = time.perf_counter() - start
    certificate = certify_schedule(scenario, market, fleet, plans, Options())
    del plans
    if seconds < 5:
        seconds = min(seconds, best_seconds(solve, repeats=2 if seconds > 0.5 else 10))
    return {"seconds": seconds, "worst": max(certificate.max_gain, certificate.max_violation)}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
