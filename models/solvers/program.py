"""A problem as sparse arrays, which every adapter reads."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from ..core.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from .changed.curves import Curve

Status = Literal[
    "optimal",
    "infeasible",
    "unbounded",
    "infeasible_or_unbounded",
    "no_point_found",
    "time_limit",
    "not_converged",
]


@dataclass(frozen=True)
class Products:
    """Quadratic terms of constraints: row[k] holds weight[k] · x[left[k]] · x[right[k]]."""

    row: Ints
    left: Ints
    right: Ints
    weight: Floats

    @classmethod
    def of(cls, terms: list[tuple[int, int, int, float]]) -> "Products":
        row, left, right, weight = np.array(terms, dtype=float).reshape(-1, 4).T
        return cls(row.astype(np.int64), left.astype(np.int64), right.astype(np.int64), weight)

    def __len__(self) -> int:
        return len(self.row)

    def terms(self) -> list[tuple[int, int, int, float]]:
        columns = (self.row, self.left, self.right, self.weight)
        return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass(frozen=True)
class Program:
    """Minimise cost·x + x'·hessian·x / 2 + constant over the bounds, rows and SOS sets."""

    cost: Floats
    hessian: sparse.csc_array
    constant: float
    rows: sparse.csr_array
    products: Products
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    sos1: tuple[Ints, ...]
    start: Floats
    """The variables' present values, NaN where they have none."""
    sos2: tuple[Ints, ...] = ()
    """In each set's order, at most two neighbours are not zero."""
    curves: "tuple[Curve, ...]" = ()

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def is_discrete(self) -> bool:
        return bool(self.sos1 or self.sos2) or bool(self.integer.any())

    def objective(self, x: Floats) -> float:
        beyond = sum(curve.value(x) for curve in self.curves if curve.row is None)
        return float(self.cost @ x + x @ (self.hessian @ x) / 2 + self.constant + beyond)

    def activity(self, x: Floats) -> Floats:
        terms = self.products.weight * x[self.products.left] * x[self.products.right]
        activity: Floats = self.rows @ x + np.bincount(
            self.products.row, terms, len(self.row_lower)
        )
        for curve in self.curves:
            if curve.row is not None:
                activity[curve.row] += curve.value(x)
        return activity

    def violation(self, x: Floats) -> float:
        """The largest excess over a bound or row, relative to the size of the row's terms."""
        activity = self.activity(x)
        row_excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        bound_excess = np.maximum(self.lower - x, x - self.upper) / (1 + np.abs(x))
        relative = row_excess / (1 + abs(self.rows) @ np.abs(x))
        return float(np.concatenate([relative, bound_excess]).max(initial=0))

    def scaled(self, factor: float) -> "Program":
        """The same program with its objective multiplied by a positive factor."""
        return replace(
            self,
            cost=self.cost * factor,
            hessian=self.hessian * factor,
            constant=self.constant * factor,
            curves=tuple(
                replace(curve, weight=curve.weight * factor) if curve.row is None else curve
                for curve in self.curves
            ),
        )

    def without_objective(self) -> "Program":
        return replace(
            self,
            cost=np.zeros(self.size),
            hessian=sparse.csc_array(self.hessian.shape),
            curves=tuple(curve for curve in self.curves if curve.row is not None),
        )

    def without_rows(self, rows: list[int]) -> "Program":
        """A relaxation, in which those rows are empty and free. The others keep their numbers."""
        is_kept = ~np.isin(np.arange(len(self.row_lower)), rows)
        return replace(
            self,
            rows=sparse.csr_array(sparse.diags_array(is_kept * 1.0) @ self.rows),
            products=Products.of([term for term in self.products.terms() if is_kept[term[0]]]),
            row_lower=np.where(is_kept, self.row_lower, -np.inf),
            row_upper=np.where(is_kept, self.row_upper, np.inf),
            curves=tuple(c for c in self.curves if c.row is None or is_kept[c.row]),
        )

    @property
    def curved_rows(self) -> list[int]:
        return [curve.row for curve in self.curves if curve.row is not None]

    def with_choices_of(self, x: Floats) -> "Program":
        """The continuous program left once integers and SOS sets are settled as in `x`."""
        lower = np.where(self.integer, np.round(x), self.lower)
        upper = np.where(self.integer, np.round(x), self.upper)
        for width, sets in ((1, self.sos1), (2, self.sos2)):
            for members in (members for members in sets if len(members) > width):
                size = np.where((upper[members] != 0) | (lower[members] < 0), abs(x[members]), 0)
                first = np.argmax(size if width == 1 else size[:-1] + size[1:])
                zeros = np.delete(members, first + np.arange(width))
                lower[zeros] = np.maximum(lower[zeros], 0)
                upper[zeros] = np.minimum(upper[zeros], 0)
        continuous = np.zeros_like(self.integer)
        return replace(
            self, lower=lower, upper=upper, integer=continuous, sos1=(), sos2=(), start=x
        )


@dataclass(frozen=True)
class Answer:
    """What an adapter returns. A dual is the objective's change per unit of a row's bound."""

    status: Status
    x: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None
    """A proven lower bound on the objective, from a search."""
    detail: str = ""
