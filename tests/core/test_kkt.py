import pyomo.environ as pyo
import pytest

from evgames.core.kkt import add_kkt
from evgames.solvers.gateway import solve_model


@pytest.mark.parametrize("binaries", [False, True])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_conditions_admit_only_the_followers_optimum(binaries, sense):
    """min x² + (p − worth)·x on [0, 2] is (worth − p) / 2, clipped, whatever the leader wants."""
    worth = {"low": 1, "middle": 5, "high": 12}
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))
    model.announced = pyo.Constraint(expr=model.price == 3)
    model.x = pyo.Var(list(worth), bounds=(0, 2))
    cost = sum(model.x[k] ** 2 + (model.price - worth[k]) * model.x[k] for k in worth)
    add_kkt(model, cost, model.x, upper=lambda _: 2, binaries=binaries)
    model.wish = pyo.Objective(expr=sum(model.x.values()), sense=sense)
    solve_model(model)
    assert [x.value for x in model.x.values()] == pytest.approx([0, 1, 2])
    assert model.lower_multiplier["low"].value == pytest.approx(2)
    assert model.upper_multiplier["high"].value == pytest.approx(5)
