import highspy
import pyomo.environ as pyo
import pytest

import evgames
from evgames.solvers.gateway import solve_model

AWKWARD_NAMES = ["ev3", "a b", "a_b", "é", "e", "<b>", "=1+1", "$x$", "充电", "电充"]


def awkward_model(quadratic=True):
    model = pyo.ConcreteModel()
    model.charge = pyo.Var(AWKWARD_NAMES, bounds=(0, 20))
    model.energy_balance = pyo.Constraint(
        AWKWARD_NAMES, rule=lambda m, name: m.charge[name] >= AWKWARD_NAMES.index(name)
    )
    model.total = pyo.Constraint(expr=(50, sum(model.charge.values()), 60))
    power = 2 if quadratic else 1
    model.cost = pyo.Objective(expr=7 + sum(x**power for x in model.charge.values()))
    return model


@pytest.mark.parametrize("ending", [".lp", ".nl", ".mps"])
def test_an_export_reads_back_to_the_same_optimum(ending, tmp_path, exported_objective):
    model = awkward_model()
    evgames.export(model, tmp_path / f"model{ending}")
    expected = solve_model(model).objective
    assert exported_objective(tmp_path / f"model{ending}") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("ending", [".lp", ".mps"])
def test_highs_reads_every_name_apart(ending, tmp_path):
    evgames.export(awkward_model(quadratic=False), tmp_path / f"model{ending}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model{ending}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(57)
    assert "energy_balance(ev3)" in highs.getLp().row_names_
    assert sum(name.startswith("charge(") for name in set(highs.getLp().col_names_)) == 10


def test_nl_comes_with_its_names(tmp_path):
    evgames.export(awkward_model(), tmp_path / "model.nl")
    assert "energy_balance(ev3)" in (tmp_path / "model.row").read_text().split()
    assert len(set((tmp_path / "model.col").read_text().split())) == len(AWKWARD_NAMES)


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(evgames.InputError, match=r"\.lp, \.nl or \.mps"):
        evgames.export(awkward_model(), tmp_path / "model.txt")
