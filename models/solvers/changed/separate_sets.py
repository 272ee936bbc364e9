"""SOS sets that any file and plug-in can hold, through copies of their awkward members.

An .nl file has one set number a variable, so it loses a member that two sets share. Pyomo's
writers also reject or lose a member that is fixed, or that no row holds.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables


def members_to_copy(model: pyo.Block) -> list[tuple[Any, int]]:
    """Each as its set and its place in it."""
    sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
    if not sets:
        return []
    rows = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    free = ComponentSet(v for row in rows for v in identify_variables(row.expr, False))
    awkward = []
    for sos in sets:
        for place, member in enumerate(sos.get_variables()):
            if member not in free:
                awkward.append((sos, place))
            free.discard(member)
    return awkward


def separate_sets(model: pyo.Block) -> None:
    """In place."""
    awkward, block = members_to_copy(model), pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "separated"), block)
    block.copy = pyo.VarList()
    block.copied = pyo.ConstraintList(doc="copy = a member of an SOS set: no two sets overlap")
    for sos, place in awkward:
        members, weights = map(list, zip(*sos.get_items(), strict=True))
        member, copy = members[place], block.copy.add()
        copy.bounds = (member.value, member.value) if member.fixed else member.bounds
        block.copied.add(copy == member)
        members[place] = copy
        sos.set_items(members, weights)
