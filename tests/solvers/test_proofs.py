"""A bound, `infeasible` and `unbounded` are claimed only with a proof."""

import numpy as np
import pyomo.environ as pyo
import pytest

from evgames import NoEquilibriumError
from evgames.solvers.gateway import solve_model

LOOSE_GAPS = {
    "highs": {"mip_rel_gap": 0.5},
    "scip": {"limits/gap": 0.5},
    "appsi_highs": {"mip_rel_gap": 0.5},
    "scip_direct": {"limits/gap": 0.5},
    "cbc": {"ratio": 0.5},
    "gurobi_direct": {"mipgap": 0.5},
    "xpress_direct": {"miprelstop": 0.5},
}


def failure_of(model, options):
    with pytest.raises(NoEquilibriumError) as raised:
        solve_model(model, options)
    return raised.value.status


def knapsack(sense):
    """With the best worth of its 2^14 fillings, by enumeration."""
    generator = np.random.default_rng(3)
    weights = generator.integers(20, 99, (3, 14))
    worth, room = weights.sum(axis=0) + generator.integers(0, 30, 14), weights.sum(axis=1) // 3
    fillings = np.arange(2**14)[:, None] >> np.arange(14) & 1
    best = (fillings @ worth)[(fillings @ weights.T <= room).all(axis=1)].max()
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(14), domain=pyo.Binary)
    model.room = pyo.Constraint(
        range(3), rule=lambda _, r: sum(int(weights[r, k]) * x[k] for k in x) <= int(room[r])
    )
    model.worth = pyo.Objective(expr=-sense * sum(int(worth[k]) * x[k] for k in x), sense=sense)
    return model, best


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("solver", LOOSE_GAPS)
def test_a_search_that_stops_early_claims_only_its_own_bound(solver, sense, options_for):
    model, best = knapsack(sense)
    early = solve_model(model, options_for(solver, **LOOSE_GAPS[solver]))
    assert early.bound is None or -sense * early.bound >= best - 1e-6
    assert early.gap is None or early.gap > 1e-3
    whole = solve_model(model, options_for(solver))
    assert [whole.objective, whole.bound] == pytest.approx([-sense * best] * 2)


def test_a_convex_solve_with_loose_tolerances_is_no_bound(options_for):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10), initialize=8)
    model.cost = pyo.Objective(expr=model.x**2 + model.x)
    loose = options_for("ipopt", tol=1e3, compl_inf_tol=1e3, dual_inf_tol=1e3)
    solution = solve_model(model, loose)
    assert solution.objective > 1
    assert solution.bound is None


@pytest.mark.parametrize("solver", ["auto", "scip", "appsi_highs", "scip_direct", "cbc"])
@pytest.mark.parametrize(("odd", "status"), [(0, "unbounded"), (1, "infeasible")])
def test_an_unbounded_integer_model_is_told_from_an_infeasible_one(
    solver, odd, status, options_for
):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.pair = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 9))
    model.even = pyo.Constraint(expr=2 * model.pair[0] + 2 * model.pair[1] == 4 + odd)
    model.gain = pyo.Objective(expr=model.x + model.pair[0], sense=pyo.maximize)
    assert failure_of(model, options_for(solver)) == status


def test_a_local_solver_proves_infeasibility_by_the_linear_rows_alone(options_for):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 3), initialize=-0.9)
    model.far = pyo.Constraint(expr=model.x**2 >= 4)
    model.cost = pyo.Objective(expr=model.x)
    assert failure_of(model, options_for("ipopt")) == "not_converged"
    assert solve_model(model).objective == pytest.approx(2)
    model.beyond = pyo.Constraint(expr=model.x >= 4)
    assert failure_of(model, options_for("ipopt")) == "infeasible"


def test_a_cutoff_does_not_make_a_model_infeasible(options_for):
    model, best = knapsack(pyo.minimize)
    assert failure_of(model, options_for("cbc", cutoff=-2.0 * best)) == "not_converged"
