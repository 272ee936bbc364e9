"""The linear program of the least shortfall, solved finely enough for one customer in millions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...core.arrays import Floats
from ...core.errors import NoEquilibriumError
from ...core.options import Options
from ..need_rows import Needs

# The gateway brings costs near 1, where a solver's tolerance of 1e-7 swallows a small class. With
# the largest cost here, that tolerance is 1e-13 of it, and still well above rounding.
_LARGEST_COST = 1e6
_NOISE = 1e-12


@dataclass(frozen=True)
class LeastWithheld:
    """An optimum, with multipliers that are 0 where rounding alone kept them from it."""

    price: Floats
    on_need: Floats
    on_price: Floats
    """Positive where the lower bound binds, and negative where the upper does."""


def least_withheld(
    kwh_per_price: Floats, needs: Needs, lower: Floats, upper: Floats, options: Options
) -> LeastWithheld | None:
    """The prices that withhold the least energy and overfill nobody. None if all overfill."""
    options.seconds_left()
    needs.require_size(len(needs))
    matrix, largest = sparse.csr_array(needs.matrix), float(kwh_per_price.max()) or 1.0
    found = linprog(
        kwh_per_price * _LARGEST_COST / largest,
        A_ub=-matrix,
        b_ub=-needs.target,
        bounds=np.column_stack([lower, upper]),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
    )
    if found.status == 2:
        return None
    if not found.success:
        message = f"The least shortfall was not found ({found.message})."
        raise NoEquilibriumError(message, "not_converged")
    on_need = -found.ineqlin.marginals * largest / _LARGEST_COST
    on_price = kwh_per_price - on_need @ matrix
    return LeastWithheld(
        np.clip(found.x, lower, upper),
        np.where(on_need > _NOISE * largest, on_need, 0),
        np.where(np.abs(on_price) > _NOISE * largest, on_price, 0),
    )
