"""The search for cooperative and competitive stations, whose answer to each trial is solved for."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core.arrays import Floats
from ...core.progress import progress
from ..bilevel import by_best_responses, is_price_equilibrium
from ..leader.problem import Problem
from ..market import Play
from ..stations.deviations import best_joint_play
from ..stations.reaction import incentive_range
from .descent import descend
from .terrain import row_matrix

_MOST_RAYS = 6
_BISECTIONS = 12


def safe_plays(problem: Problem) -> Iterator[Play]:
    """Go along each ray of rates until the grid is safe, and descend from the cheapest."""
    greatest = np.abs(incentive_range(problem.scenario, problem.market)).max(axis=0)
    found, rays = [], _rays(problem)
    with progress("Rays of the search", len(rays)) as advance:
        for ray in rays:
            if play := _first_safe(problem, ray, greatest):
                found.append(play)
                yield play
            advance(1)
    start = min(found, key=problem.cost, default=problem.bilevel)
    ranges = np.column_stack([0 * greatest, greatest])
    if play := descend(problem, partial(_respond, problem), start, ranges, iterations=12):
        yield play


def _respond(problem: Problem, rate: Floats) -> Play | None:
    market, incentive = problem.market, problem.sign * rate + 0.0
    if problem.scenario.conduct == "cooperative":
        play = best_joint_play(market, incentive, problem.options)
    else:
        play = by_best_responses(market, incentive, problem.bilevel.price, problem.options)
        if not is_price_equilibrium(problem.scenario, market, play):
            return None
    return play if problem.keeps_margin(play) else None


def _rays(problem: Problem) -> Floats:
    """Pay the stations whose load harms the grid least, or charge those that harm it most."""
    slopes, offsets = row_matrix(problem)
    is_broken = offsets + slopes @ problem.market.load_mw(problem.bilevel) > 0
    merit = -problem.sign * slopes[is_broken].sum(axis=0)
    rank = np.argsort(np.argsort(-merit, kind="stable"))
    counts = np.unique(np.geomspace(1, len(rank), _MOST_RAYS - 1).round())
    graded = [(merit - merit.min()) / np.ptp(merit)] if np.ptp(merit) else []
    return np.array([*graded, *(rank < count for count in counts)], dtype=float)


def _first_safe(problem: Problem, ray: Floats, greatest: Floats) -> Play | None:
    def safe_at(length: float) -> Play | None:
        play = _respond(problem, np.minimum(length * ray, greatest))
        return play if play and problem.rows.copy().refine(problem.market.load_mw(play)) else None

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
