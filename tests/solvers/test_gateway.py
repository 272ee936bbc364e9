import time

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from evgames import InputError, NoEquilibriumError
from evgames.core.options import Options
from evgames.solvers.catalogue import BUNDLED, adapter, works
from evgames.solvers.compiler import compile_model
from evgames.solvers.gateway import solve_model
from evgames.solvers.kinds import Kind, is_convex
from evgames.solvers.request import Request


def small_qp(money=1.0):
    """Maximise 4x + 6y − x² − y² with x + y ≤ 3: x = 1, y = 2, and the limit is worth 2."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.y = pyo.Var(bounds=(0, 10))
    model.idle = pyo.Var(bounds=(0, 10))
    model.limit = pyo.Constraint(expr=model.x + model.y + model.idle <= 3)
    payoff = 4 * model.x + 6 * model.y - model.x**2 - model.y**2
    model.payoff = pyo.Objective(expr=money * payoff, sense=pyo.maximize)
    return model


def small_mpec():
    """Local optima at x = 2 (objective 9) and y = 3 (objective 4)."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 5), initialize=2)
    model.y = pyo.Var(bounds=(0, 5), initialize=0)
    model.one_of = pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1)
    model.distance = pyo.Objective(expr=(model.x - 2) ** 2 + (model.y - 3) ** 2)
    return model


def market_split(rows=5):
    """A small MILP that branch and bound cannot finish."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, 10 * (rows - 1))).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(weights[0])), domain=pyo.Binary)
    model.miss = pyo.Var(range(rows), domain=pyo.NonNegativeReals)
    model.split = pyo.Constraint(
        range(rows),
        rule=lambda m, r: (
            sum(w * m.x[c] for c, w in enumerate(weights[r])) + m.miss[r] == sum(weights[r]) // 2
        ),
    )
    model.missed = pyo.Objective(expr=sum(model.miss.values()))
    return model


@pytest.mark.parametrize("solver", BUNDLED)
@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
def test_every_solver_gives_exact_values_and_duals_in_any_currency(solver, money):
    model = small_qp(money)
    solution = solve_model(model, Options(solver=solver))
    assert (solution.solver, solution.kind) == (solver, Kind.QP)
    assert [model.x.value, model.y.value] == pytest.approx([1, 2], abs=1e-9)
    assert model.idle.value == 0
    assert solution.objective == pytest.approx(11 * money)
    assert solution.duals[model.limit] == pytest.approx(2 * money)


@pytest.mark.parametrize("solver", BUNDLED)
def test_an_infeasible_model_raises(solver):
    model = small_qp()
    model.impossible = pyo.Constraint(expr=model.x + model.y >= 4)
    with pytest.raises(NoEquilibriumError) as raised:
        solve_model(model, Options(solver=solver))
    assert raised.value.status == "infeasible"


@pytest.mark.parametrize("solver", ["highs", "piqp"])
def test_a_nonconvex_qp_is_refused_naming_solvers_that_can(solver):
    with pytest.raises(InputError, match=r"nonconvex.*use scip or ipopt"):
        solve_model(small_qp(money=-1), Options(solver=solver))


def test_scip_proves_an_mpec_and_ipopt_finds_it_from_another_start():
    proven = solve_model(small_mpec(), Options(solver="scip"))
    local = solve_model(small_mpec(), Options(solver="ipopt"))
    assert [proven.objective, local.objective] == pytest.approx([4, 4])
    assert proven.gap < 1e-6
    assert local.bound is None


@pytest.mark.parametrize(
    ("solver", "option"),
    [("ipopt", "max_iter"), ("piqp", "max_iter"), ("highs", "qp_iteration_limit")],
)
def test_an_iteration_limit_is_not_a_solution(solver, option):
    with pytest.raises(NoEquilibriumError) as raised:
        solve_model(small_qp(), Options(solver=solver, solver_options={option: 1}))
    assert raised.value.status == "not_converged"


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_time_limit_is_not_a_solution(solver):
    model = market_split()
    with pytest.raises(NoEquilibriumError) as raised:
        solve_model(model, Options(solver=solver, deadline=time.monotonic() + 0.3))
    assert raised.value.status == "time_limit"
    assert model.x[0].value is None


@pytest.mark.parametrize("solver", BUNDLED)
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(InputError, match="no_such_option"):
        solve_model(small_qp(), Options(solver=solver, solver_options={"no_such_option": 1}))


def test_another_of_pyomos_solvers_is_used_only_for_what_it_solves():
    model = small_qp()
    assert solve_model(model, Options(solver="scip_direct")).objective == pytest.approx(11)
    assert works("appsi_highs")
    with pytest.raises(InputError, match="appsi_highs cannot solve"):
        solve_model(model, Options(solver="appsi_highs"))
    with pytest.raises(InputError, match="use ipopt"):
        solve_model(model, Options(solver="cyipopt"))
    with pytest.raises(InputError, match="did you mean highs"):
        solve_model(model, Options(solver="hihgs"))


def test_a_users_nonlinear_constraint_goes_to_scip():
    model = small_qp()
    model.curved = pyo.Constraint(expr=pyo.exp(model.y) <= np.e)
    assert solve_model(model).kind is Kind.GENERAL
    assert model.y.value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_convexity_agrees_with_the_eigenvalues(seed):
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=(6, 3))
    matrix = factor @ factor.T - (seed % 2) * 1e-3 * np.eye(6)
    assert is_convex(sparse.csc_array(matrix)) == (np.linalg.eigvalsh(matrix).min() > -1e-9)


def test_piqp_gives_a_long_rows_values_and_dual():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1, 702))
    model.total = pyo.Constraint(expr=sum(k * x for k, x in model.x.items()) >= 1e8)
    model.size = pyo.Objective(expr=sum(x**2 for x in model.x.values()) / 2)
    answer = adapter("piqp")(compile_model(model).program, Request())
    weights = np.arange(1, 702)
    dual = 1e8 / (weights @ weights)
    assert answer.x == pytest.approx(dual * weights, rel=1e-6)
    assert answer.duals == pytest.approx([dual], rel=1e-6)


def test_piqp_gives_duals_for_rows_that_it_takes_as_bounds():
    model = small_qp()
    model.loose = pyo.Constraint(expr=model.y <= 1.5)
    model.tight = pyo.Constraint(expr=-2 * model.y >= -1)
    model.floor = pyo.Constraint(expr=4 * model.x >= 9)
    answer = adapter("piqp")(compile_model(model).program, Request())
    # At x = 2.25 and y = 0.5 the cost's slopes are 0.5 and −5.
    assert answer.duals == pytest.approx([0, 0, 2.5, 0.125], abs=1e-6)
