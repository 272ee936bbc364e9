"""The arithmetic of an interior-point step on each row's slack and multiplier.

There are millions of rows, so each formula is one pass over them, in threads.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ....core.arrays import Floats
from ....core.compiled import compiled
from ....core.cores import in_parts

T = TypeVar("T")

_kernel = compiled(error_model="numpy", fastmath={"reassoc", "nsz"})


def over_rows(kernel: Callable[..., T], *arguments: Any) -> list[T]:
    """`kernel` on each part of the arrays among its arguments."""

    def on_part(part: slice) -> T:
        return kernel(*(a[part] if isinstance(a, np.ndarray) else a for a in arguments))

    return in_parts(on_part, len(arguments[0]))


@compiled(error_model="numpy")
def push(
    products: Floats, multiplier: Floats, infeasibility: Floats, padded: Floats, pushes: Floats
) -> None:
    for row in range(len(pushes)):
        pushes[row] = (products[row] - multiplier[row] * infeasibility[row]) / padded[row]


@compiled(error_model="numpy")
def follow(
    products: Floats,
    slack: Floats,
    multiplier: Floats,
    stiffness: Floats,
    pushes: Floats,
    change: Floats,
) -> None:
    """`pushes` become the multipliers' step, and the rows' `change` the slacks'."""
    for row in range(len(slack)):
        pushes[row] -= stiffness[row] * change[row]
        change[row] = (products[row] - slack[row] * pushes[row]) / multiplier[row]


@_kernel
def fastest_fall(
    slack: Floats, multiplier: Floats, by_slack: Floats, by_multiplier: Floats
) -> float:
    """The largest share of itself that a step takes off any slack or multiplier."""
    fall = 0.0
    for row in range(len(slack)):
        if -by_slack[row] > fall * slack[row]:
            fall = -by_slack[row] / slack[row]
        if -by_multiplier[row] > fall * multiplier[row]:
            fall = -by_multiplier[row] / multiplier[row]
    return fall


@_kernel
def total_gap(
    slack: Floats,
    multiplier: Floats,
    by_slack: Floats,
    by_multiplier: Floats,
    length: float,
    weights: Floats,
) -> float:
    """After a step of this length."""
    total = 0.0
    for row in range(len(slack)):
        reached = (slack[row] + length * by_slack[row]) * (
            multiplier[row] + length * by_multiplier[row]
        )
        total += reached / weights[row]
    return total


@_kernel
def aim_at(
    slack: Floats,
    multiplier: Floats,
    by_slack: Floats,
    by_multiplier: Floats,
    length: float,
    weights: Floats,
    gap: float,
    products: Floats,
) -> None:
    """Mehrotra's: the changes that bring each product to `gap`, allowing for a step's own."""
    for row in range(len(slack)):
        products[row] = gap * weights[row] - slack[row] * multiplier[row]
        products[row] -= length * by_slack[row] * by_multiplier[row]


@_kernel
def correct(
    slack: Floats,
    multiplier: Floats,
    by_slack: Floats,
    by_multiplier: Floats,
    length: float,
    weights: Floats,
    gap: float,
    products: Floats,
) -> None:
    """Gondzio's: move the products that would be far from `gap` after a step of this length."""
    for row in range(len(slack)):
        reached = (slack[row] + length * by_slack[row]) * (
            multiplier[row] + length * by_multiplier[row]
        )
        target = gap * weights[row]
        wanted = min(max(reached, 0.1 * target), 10 * target)
        products[row] += max(wanted - reached, -10 * target) / length
