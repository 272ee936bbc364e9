"""Terms beyond the quadratic, which a program holds as Pyomo expressions."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from scipy import sparse

from ...core.arrays import Floats
from ...core.errors import InputError
from ..program import Products, Program

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    nodes.SumExpression: operator.add,
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
}


@dataclass(frozen=True)
class Curve:
    """weight × expression, added to a row, or to the objective if `row` is None."""

    owner: str
    row: int | None
    expression: Any
    variables: list[Any]
    columns: list[int]
    weight: float = 1.0

    def value(self, x: Floats) -> float:
        """NaN where it has none."""
        with self._at(x), np.errstate(all="ignore"):
            found = pyo.value(self.expression, exception=False)
        return self.weight * found if isinstance(found, int | float) else math.nan

    def in_terms_of(self, x: Sequence[Any], functions: Mapping[str, Callable[[Any], Any]]) -> Any:
        """The same expression over a solver's own variables and functions."""
        own = {id(v): x[column] for v, column in zip(self.variables, self.columns, strict=True)}

        def convert(node: Any) -> Any:
            if pyo.is_fixed(node):
                return pyo.value(node)
            if node.is_variable_type():
                return own[id(node)]
            parts = [convert(part) for part in node.args]
            for kind, operation in _OPERATORS.items():
                if isinstance(node, kind):
                    return reduce(operation, parts)
            if node.is_named_expression_type():
                return parts[0]
            if isinstance(node, nodes.NegationExpression):
                return -parts[0]
            if isinstance(node, nodes.PowExpression) and pyo.is_fixed(node.args[1]):
                return parts[0] ** parts[1]
            if isinstance(node, nodes.PowExpression):
                log = math.log if pyo.is_fixed(node.args[0]) else functions["log"]
                return functions["exp"](parts[1] * log(parts[0]))
            if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in functions:
                return functions[node.getname()](parts[0])
            raise InputError(f"scip cannot take {node.getname()} in {self.owner}: restate it.")

        return self.weight * convert(self.expression)

    def taylor(self, x: Floats) -> tuple[float, Floats, Floats]:
        """c, g and H of the c + g·v + v'Hv / 2 that fits best at x, over its own variables v."""
        with self._at(x):
            slopes = differentiate(
                self.expression, wrt_list=self.variables, mode=Modes.reverse_symbolic
            )
            slope = self.weight * np.array([pyo.value(part) for part in slopes], dtype=float)
            rows = [differentiate(part, wrt_list=self.variables) for part in slopes]
        hessian, v = self.weight * np.array(rows, dtype=float), x[self.columns]
        return self.value(x) - slope @ v + v @ hessian @ v / 2, slope - hessian @ v, hessian

    @contextmanager
    def _at(self, x: Floats) -> Iterator[None]:
        before = [variable.value for variable in self.variables]
        self._assign(x[self.columns].tolist())
        try:
            yield
        finally:
            self._assign(before)

    def _assign(self, values: list[Any]) -> None:
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)


def quadratic_near(program: Program, x: Floats) -> Program | None:
    """With each curve's Taylor polynomial in its place. None if one has no derivatives at x."""
    rows, hessian = sparse.lil_array(program.rows), sparse.lil_array(program.hessian)
    cost, constant, products = program.cost.copy(), program.constant, program.products.terms()
    shift = np.zeros(len(program.row_lower))
    for curve in program.curves:
        try:
            offset, slope, second = curve.taylor(x)
        except (ArithmeticError, DifferentiationException, TypeError, ValueError):
            return None
        columns = curve.columns
        pairs = [(columns[i], columns[j], second[i, j]) for i, j in np.argwhere(second)]
        if curve.row is None:
            constant += offset
            cost[columns] += slope
            for left, right, weight in pairs:
                hessian[left, right] += weight
        else:
            shift[curve.row] += offset
            for column, weight in zip(columns, slope, strict=True):
                rows[curve.row, column] += weight
            products += [(curve.row, left, right, weight / 2) for left, right, weight in pairs]
    return replace(
        program,
        cost=cost,
        hessian=sparse.csc_array(hessian),
        constant=constant,
        rows=sparse.csr_array(rows),
        products=Products.of(products),
        row_lower=program.row_lower - shift,
        row_upper=program.row_upper - shift,
        curves=(),
    )
