"""A follower's optimality conditions, as constraints in its leader's model."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.repn import generate_standard_repn

ByIndex = Callable[..., Any]


def add_kkt(
    block: pyo.Block,
    cost: Any,
    decision: pyo.Var,
    *,
    upper: ByIndex | None = None,
    largest_multiplier: ByIndex | None = None,
    binaries: bool = False,
) -> None:
    """Make `decision` minimise `cost` over 0 ≤ decision ≤ upper(index).

    `cost` is quadratic, convex in `decision`, and may hold the leader's variables, so these
    conditions are exact:

        stationarity   ∂cost/∂decision = lower_multiplier − upper_multiplier
        at_lower       decision ⟂ lower_multiplier
        at_upper       headroom ⟂ upper_multiplier,  headroom = upper − decision

    Multipliers are bounded through the bounds of the variables in `cost`, or by
    `largest_multiplier(index)` where the game knows better.
    """
    index = decision.index_set()
    slope = _gradient(cost, decision)
    slope_range = {key: compute_bounds_on_expr(slope[decision[key]]) for key in index}

    def lower_bounds(_: Any, *key: Any) -> tuple[float, float | None]:
        if largest_multiplier is not None:
            return 0, largest_multiplier(*key)
        highest = slope_range[_unpack(key)][1]
        return 0, None if highest is None else max(0, highest)

    def upper_bounds(_: Any, *key: Any) -> tuple[float, float | None]:
        lowest = slope_range[_unpack(key)][0]
        return 0, None if lowest is None else max(0, -lowest)

    block.lower_multiplier = pyo.Var(index, bounds=lower_bounds)
    add_complementarity(block, "at_lower", decision, block.lower_multiplier, binaries=binaries)
    if upper is not None:
        block.upper_multiplier = pyo.Var(index, bounds=upper_bounds)
        block.headroom = pyo.Var(index, bounds=lambda _, *key: (0, upper(*key)))
        block.upper_limit = pyo.Constraint(
            index,
            rule=lambda b, *key: decision[key] + b.headroom[key] == upper(*key),
            doc="decision + headroom = upper: a follower's limit",
        )
        add_complementarity(
            block, "at_upper", block.headroom, block.upper_multiplier, binaries=binaries
        )
    block.stationarity = pyo.Constraint(
        index,
        rule=lambda b, *key: (
            slope[decision[key]]
            == b.lower_multiplier[key] - (0 if upper is None else b.upper_multiplier[key])
        ),
        doc="∂cost/∂decision = lower_multiplier − upper_multiplier: a follower's best choice",
    )


def add_complementarity(
    block: pyo.Block, name: str, first: pyo.Var, second: pyo.Var, *, binaries: bool = False
) -> None:
    """At each index, one of two non-negative variables is zero.

    That is an SOS1 set, or with `binaries` two linear rows whose big-Ms are the variables' own
    upper bounds.
    """
    index = first.index_set()
    doc = f"{first.local_name} × {second.local_name} = 0: one of the two is zero"
    if not binaries:
        add_exclusive(block, name, index, lambda *key: [first[key], second[key]], doc)
        return
    first_is_free = pyo.Var(index, domain=pyo.Binary)
    block.add_component(f"{name}_switch", first_is_free)
    rules = {
        "first": lambda _, *key: first[key] <= first[key].ub * first_is_free[key],
        "second": lambda _, *key: second[key] <= second[key].ub * (1 - first_is_free[key]),
    }
    for side, rule in rules.items():
        block.add_component(
            f"{name}_{side}",
            pyo.Constraint(index, rule=rule, doc=f"{doc}, by a big-M on the {side}"),
        )


def add_exclusive(
    block: pyo.Block, name: str, index: Iterable[Any], members: ByIndex, doc: str | None = None
) -> None:
    """At each index, at most one of the non-negative variables `members(index)` is positive.

    No variable may be in two sets: the .nl format cannot say so, and SCIP crashes on it. Put in a
    new variable that bounds it from above instead.
    """

    def rule(_: Any, *key: Any) -> Any:
        variables = members(*key)
        return variables if len(variables) > 1 else pyo.SOSConstraint.Skip

    block.add_component(name, pyo.SOSConstraint(index, rule=rule, sos=1, doc=doc))


def _unpack(key: tuple[Any, ...]) -> Any:
    return key[0] if len(key) == 1 else key


def _gradient(cost: Any, decision: pyo.Var) -> ComponentMap:
    terms = generate_standard_repn(cost, quadratic=True)
    if terms.nonlinear_expr is not None:
        raise ValueError("A follower's cost must be at most quadratic.")
    slope = ComponentMap((variable, 0.0) for variable in decision.values())
    for variable, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        if variable in slope:
            slope[variable] += weight
    for pair, weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        for variable, partner in (pair, pair[::-1]):
            if variable in slope:
                slope[variable] += weight * partner
    return slope
