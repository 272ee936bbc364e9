"""Classes of optimisation problem, and which one a program is."""

from enum import Enum

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .program import Program


class Kind(Enum):
    LP = "a linear program (LP)"
    QP = "a convex quadratic program (QP)"
    MILP = "a mixed-integer linear program (MILP)"
    NLP = "a nonconvex or quadratically constrained program (NLP)"
    MPEC = "a program with complementarity constraints (MPEC)"
    MINLP = "a mixed-integer program with squares or SOS sets (MINLP)"
    GENERAL = "a program with terms beyond the quadratic"

    @property
    def is_convex(self) -> bool:
        return self in (Kind.LP, Kind.QP)


def classify(program: Program) -> Kind:
    if program.curves:
        return Kind.GENERAL
    if program.sos2:
        return Kind.MINLP
    is_linear = not program.hessian.count_nonzero() and not len(program.products)
    if program.integer.any():
        return Kind.MILP if is_linear and not program.sos1 else Kind.MINLP
    if program.sos1:
        return Kind.MPEC
    if is_linear:
        return Kind.LP
    return Kind.QP if not len(program.products) and is_convex(program.hessian) else Kind.NLP


def is_convex(hessian: sparse.csc_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, up to rounding."""
    diagonal = hessian.diagonal()
    row_sums = abs(hessian).sum(axis=1)
    if (2 * diagonal >= row_sums).all():
        return True
    if (diagonal[row_sums > 0] <= 0).any():
        return False
    # With a unit diagonal and no pivoting, the signs of the pivots are those of the eigenvalues.
    unit = sparse.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)))
    shifted = sparse.csc_array(unit @ hessian @ unit + 1e-9 * sparse.eye_array(len(diagonal)))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
