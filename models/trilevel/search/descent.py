"""Polish where load moves smoothly with the rates: sequential quadratic programming."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, minimize

from ...core.arrays import Floats
from ..leader.problem import Problem
from ..market import Play
from .terrain import row_matrix

Response = Callable[[Floats], Play | None]
"""The followers' play at given rates, or None where none is found."""

_MOST_ROW_ROUNDS = 8


def descend(
    problem: Problem, respond: Response, start: Play, ranges: Floats, iterations: int
) -> Play | None:
    """The cheapest safe play met on the way down from `start`. `ranges` has a row a station."""
    for _ in range(_MOST_ROW_ROUNDS):
        play = _within_rows(problem, respond, start, ranges, iterations)
        if play is None or problem.rows.refine(problem.market.load_mw(play)):
            return play
        start = play
    return None


def _within_rows(
    problem: Problem, respond: Response, start: Play, ranges: Floats, iterations: int
) -> Play | None:
    slopes, offsets = row_matrix(problem)
    rate = np.abs(start.incentive)
    unit, first_cost = rate.max() or 0.02 * problem.market.price_scale, problem.cost(start) or 1.0
    best: tuple[float, Play | None] = np.inf, None

    @lru_cache(maxsize=2 * len(rate) + 4)  # cost and room are differenced at the same points
    def cost_and_room(point: tuple[float, ...]) -> tuple[float, Floats]:
        nonlocal best
        problem.options.seconds_left()
        if (play := respond(np.clip(unit * np.array(point), *ranges.T))) is None:
            return 10.0, -np.ones(len(offsets))
        cost, load_mw = problem.cost(play) / first_cost, problem.market.load_mw(play)
        excess = max((row.excess(load_mw) for row in problem.rows.rows), default=0)
        if cost < best[0] and excess <= problem.rows.tolerance / 4:
            best = cost, play
        return cost, -offsets - slopes @ load_mw

    minimize(
        lambda point: cost_and_room(tuple(point))[0],
        rate / unit,
        method="SLSQP",
        bounds=Bounds(*(ranges / unit).T),
        constraints={"type": "ineq", "fun": lambda point: cost_and_room(tuple(point))[1]},
        options={"maxiter": iterations, "ftol": 1e-8, "eps": 1e-6},
    )
    return best[1]
