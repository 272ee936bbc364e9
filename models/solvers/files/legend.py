"""The comments that open a file: what the model is, and a line for each family of rows.

A family's line is its Pyomo `doc`, by custom "equation: meaning". Without one it shows the
family's first row.
"""

import textwrap
from typing import Any

import pyomo.environ as pyo

from .labels import spell

_LONGEST_LINE = 240  # some readers of the LP format stop at 255 characters


def legend(model: pyo.Block, heading: str) -> list[str]:
    lines = [*heading.splitlines(), ""]
    told = set()
    for kind in (pyo.Objective, pyo.Constraint, pyo.SOSConstraint):
        for family in model.component_objects(kind, active=True):
            first = next((row for row in family.values() if row.active), None)
            # The blocks of one indexed block repeat their families.
            if first is not None and (name := _family_name(family)) not in told:
                told.add(name)
                line = f"{name}: {family.doc or _example(first)}"
                lines.append(textwrap.shorten(line, _LONGEST_LINE, placeholder=" ..."))
    return lines


def _family_name(family: Any) -> str:
    block = family.parent_block()
    if block.parent_block() is None:
        return spell(family)
    whole = block.parent_component()
    own = spell(family).rpartition(".")[2]
    return f"{_family_name(whole)}{'(*)' if whole.is_indexed() else ''}.{own}"


def _example(row: Any) -> str:
    if row.ctype is pyo.SOSConstraint:
        text = f"SOS{row.level} of {', '.join(member.name for member in row.get_variables())}"
    else:
        text = f"{row.sense} {row.expr}" if row.ctype is pyo.Objective else str(row.expr)
    return f"such as {text}" if row.parent_component().is_indexed() else text
