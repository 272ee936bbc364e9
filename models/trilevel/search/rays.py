"""First safe plays: raise the rates of a few stations together until the grid is safe."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Floats
from ..leader.problem import Problem
from ..market import Play
from ..stations.reaction import incentive_range
from .descent import Response
from .terrain import row_matrix

_MOST_RAYS = 6
_BISECTIONS = 12


def along_rays(problem: Problem, respond: Response) -> Iterator[Play]:
    greatest = greatest_rates(problem)
    for ray in _rays(problem):
        if play := _first_safe(problem, respond, ray, greatest):
            yield play


def greatest_rates(problem: Problem) -> Floats:
    least, greatest = incentive_range(problem.scenario, problem.market)
    return np.maximum(-least, greatest)


def _rays(problem: Problem) -> Floats:
    """Pay the stations whose load harms the grid least, or charge those that harm it most."""
    slopes, offsets = row_matrix(problem)
    is_broken = offsets + slopes @ problem.market.load_mw(problem.bilevel) > 0
    merit = -problem.sign * slopes[is_broken].sum(axis=0)
    rank = np.argsort(np.argsort(-merit, kind="stable"))
    counts = np.unique(np.geomspace(1, len(rank), _MOST_RAYS - 1).round())
    graded = [(merit - merit.min()) / np.ptp(merit)] if np.ptp(merit) else []
    return np.array([*graded, *(rank < count for count in counts)], dtype=float)


def _first_safe(problem: Problem, respond: Response, ray: Floats, greatest: Floats) -> Play | None:
    def safe_at(length: float) -> Play | None:
        play = respond(np.minimum(length * ray, greatest))
        if play is None or not problem.keeps_margin(play):
            return None
        readings = problem.flow.run(problem.market.load_mw(play)).readings
        return play if problem.limits.excess(readings).max() <= problem.rows.tolerance else None

    unsafe, safe = 0.0, problem.market.price_scale / 32
    while (best := safe_at(safe)) is None:
        if safe >= greatest[ray > 0].max():
            return None
        unsafe, safe = safe, 2 * safe
    for _ in range(_BISECTIONS):
        middle = (unsafe + safe) / 2
        if play := safe_at(middle):
            best, safe = play, middle
        else:
            unsafe = middle
    return best
