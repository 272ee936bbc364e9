"""An at most quadratic problem as sparse arrays, which every adapter reads."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from ..core.arrays import Bools, Floats, Ints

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
    """Minimise cost·x + x'·hessian·x / 2 + constant over the bounds, rows and SOS1 sets."""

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

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def is_discrete(self) -> bool:
        return bool(self.sos1) or bool(self.integer.any())

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x + x @ (self.hessian @ x) / 2 + self.constant)

    def activity(self, x: Floats) -> Floats:
        terms = self.products.weight * x[self.products.left] * x[self.products.right]
        activity: Floats = self.rows @ x + np.bincount(
            self.products.row, terms, len(self.row_lower)
        )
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
        )

    def with_choices_of(self, x: Floats) -> "Program":
        """The continuous program left once integers and SOS1 sets are settled as in `x`."""
        lower = np.where(self.integer, np.round(x), self.lower)
        upper = np.where(self.integer, np.round(x), self.upper)
        for members in self.sos1:
            zeros = np.delete(members, np.argmax(np.where(upper[members] != 0, abs(x[members]), 0)))
            lower[zeros] = np.maximum(lower[zeros], 0)
            upper[zeros] = 0
        continuous = np.zeros_like(self.integer)
        return replace(self, lower=lower, upper=upper, integer=continuous, sos1=(), start=x)


@dataclass(frozen=True)
class Answer:
    """What an adapter returns. A dual is the objective's change per unit of a row's bound."""

    status: Status
    x: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None
    """A proven lower bound on the objective, from a search."""
    detail: str = ""
