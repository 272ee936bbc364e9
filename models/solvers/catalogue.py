"""Which solvers work on this machine, and which classes of problem each can take."""

from collections.abc import Callable
from functools import cache
from importlib import import_module

import pyomo.environ as pyo

from ..core.errors import InputError, listing, suggest
from ..core.options import AUTO
from . import plugins
from .kinds import Kind
from .program import Answer, Program, compile_model
from .request import Request

Adapter = Callable[[Program, Request], Answer]

BUNDLED = ("highs", "ipopt", "scip", "piqp")
COMMON_PLUGINS = ("gurobi", "cplex", "cbc", "glpk")

# Best first: `auto` takes them in this order.
SOLVERS_FOR: dict[Kind, tuple[str, ...]] = {
    Kind.LP: ("highs", "piqp", "scip", "ipopt"),
    Kind.QP: ("piqp", "ipopt", "highs", "scip"),
    Kind.MILP: ("highs", "scip"),
    Kind.NLP: ("scip", "ipopt"),
    Kind.MPEC: ("scip", "ipopt"),
    Kind.MINLP: ("scip",),
    Kind.GENERAL: ("scip",),
}


def adapter(name: str) -> Adapter:
    solve: Adapter = import_module(f"{__package__}.{name}").solve
    return solve


@cache
def works(name: str) -> bool:
    """A solver counts as available only once it has solved a tiny problem."""
    if name not in BUNDLED:
        return _plugin_solves(name, Kind.LP)
    try:
        program = compile_model(_tiny_problem(Kind.LP)[0]).program
        answer = adapter(name)(program, Request())
    except Exception:  # a broken install can fail in any way
        return False
    return answer.x is not None and abs(program.objective(answer.x) - 1.5) < 1e-5


def can_take(name: str, kind: Kind) -> bool:
    if name == AUTO:
        return any(map(works, SOLVERS_FOR[kind]))
    if name in BUNDLED:
        return name in SOLVERS_FOR[kind] and works(name)
    return _plugin_solves(name, kind)


def require_known(name: str) -> None:
    if works(name):
        return
    if name in BUNDLED or plugins.is_found(name):
        working = listing(filter(works, BUNDLED))
        raise InputError(f"The solver {name} fails on a tiny problem here: use one of {working}.")
    raise InputError(f"Pyomo finds no solver {name!r}: {suggest(name, [AUTO, *BUNDLED])}")


def require_able(name: str, kind: Kind) -> None:
    if name != AUTO:
        require_known(name)
    if not can_take(name, kind):
        able = " or ".join(filter(works, SOLVERS_FOR[kind]))
        remedy = f"use {able}" if able else f"install {SOLVERS_FOR[kind][0]}"
        subject = "No working solver can" if name == AUTO else f"{name} cannot"
        raise InputError(f"{subject} solve this model, which is {kind.value}: {remedy}.")


@cache
def _plugin_solves(name: str, kind: Kind) -> bool:
    """Pyomo's record of what a solver can do is incomplete, so try a problem of the class."""
    if not plugins.is_found(name):
        return False
    model, optimum = _tiny_problem(kind)
    status, _ = plugins.solve(model, name, Request())
    found = pyo.value(model.objective, exception=False)
    return status == "optimal" and found is not None and abs(found - optimum) < 1e-4


def _tiny_problem(kind: Kind) -> tuple[pyo.ConcreteModel, float]:
    """A problem with its optimum, which changes if what marks its class is ignored."""
    model = pyo.ConcreteModel()
    domain = pyo.Integers if kind in (Kind.MILP, Kind.MINLP) else pyo.Reals
    model.x = pyo.Var(bounds=(0, 4), domain=domain, initialize=1)
    model.y = pyo.Var(bounds=(0, 1), initialize=1)
    x, y = model.x, model.y
    model.total = pyo.Constraint(expr=x + y >= 1.5)
    objective, optimum = {
        Kind.LP: (x + 2 * y, 1.5),
        Kind.QP: (x**2 + y**2, 1.125),
        Kind.MILP: (x + 1.5 * y, 1.75),
        Kind.NLP: (x - y**2, -0.5),
        Kind.MPEC: (x**2 + y**2, 2.25),
        Kind.MINLP: (x**2 + y**2, 1.25),
        Kind.GENERAL: (x**4 + y**4, 2 * 0.75**4),
    }[kind]
    model.objective = pyo.Objective(expr=objective)
    if kind is Kind.MPEC:
        model.one_of = pyo.SOSConstraint(rule=lambda _: [x, y], sos=1)
    return model, optimum
