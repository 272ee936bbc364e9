"""Refuse, by name, the parts of a model that solvers and writers would drop or misread."""

import pyomo.environ as pyo
from pyomo.core.base.set import SetOf

from ...core.errors import InputError

_SOLVED = (pyo.Var, pyo.Constraint, pyo.SOSConstraint, pyo.Objective, pyo.Block)
_INERT = (pyo.Set, pyo.RangeSet, SetOf, pyo.Param, pyo.Expression, pyo.BooleanVar, pyo.Suffix)
_BUILDING = (pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction)
# Once their arcs are expanded or their derivatives discretised, these two state nothing.
_SPENT = ("Port", "ContinuousSet")


def require_understood(model: pyo.Block) -> None:
    for component in model.component_objects(active=True):
        ctype = component.ctype
        is_known = ctype in (*_SOLVED, *_INERT, *_BUILDING) or ctype.__name__ in _SPENT
        # Pyomo's .nl writer alone reads SOS sets from this suffix.
        if not is_known or (ctype is pyo.Suffix and component.local_name == "sosno"):
            raise InputError(
                f"The model's {ctype.__name__} {component.name} is not understood: restate it as "
                "constraints, or deactivate it."
            )
    for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
        if sos.level not in (1, 2):
            raise InputError(f"The set {sos.name} is of type {sos.level}: use type 1 or 2.")
    _require_plain_domains(model)


def _require_plain_domains(model: pyo.Block) -> None:
    one_of_each = {id(v.domain): v for v in model.component_data_objects(pyo.Var) if not v.fixed}
    for variable in one_of_each.values():
        first, last, step = variable.domain.get_interval() or (None, None, None)
        is_whole = all(end is None or float(end).is_integer() for end in (first, last))
        if step != 0 and not (step == 1 and is_whole):
            raise InputError(
                f"The domain of {variable.name} is neither an interval nor a run of whole "
                "numbers: tie the variable to an integer one by a constraint."
            )
