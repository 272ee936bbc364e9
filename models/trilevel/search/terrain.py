"""The operator's problem as the searches see it: rates, and the grid's rows as a matrix."""

import numpy as np

from ...core.arrays import Floats
from ..leader.problem import Problem
from ..market import Play
from .annealing import Landscape


def row_matrix(problem: Problem) -> tuple[Floats, Floats]:
    """Slopes and offsets, scaled so that the bi-level load exceeds its worst row by 1."""
    rows, stations = problem.rows.rows, len(problem.market.stations)
    slopes = np.array([row.slopes for row in rows]).reshape(-1, stations)
    offsets = np.array([row.offset for row in rows], dtype=float)
    excess = (offsets + slopes @ problem.market.load_mw(problem.bilevel)).max(initial=1e-5)
    return slopes / excess, offsets / excess


def lines(problem: Problem) -> list[Floats]:
    """For each independent station, a row a branch by rising rate: first, last, base and slope."""
    sign = problem.sign
    return [
        np.array([[*sorted([sign * b.first, sign * b.last]), b.base, sign * b.slope] for b in own])[
            ::sign
        ]
        for own in problem.reaction
    ]


def lines_at(by_station: list[Floats], rate: Floats) -> Floats:
    """Each station's line at its rate."""
    return np.array(
        [
            own[min(np.searchsorted(own[:, 1], at), len(own) - 1)]
            for own, at in zip(by_station, rate, strict=True)
        ]
    )


def play_on(problem: Problem, held: Floats, rate: Floats) -> Play:
    """The play at these rates, with each station on its `held` line."""
    rate = np.clip(rate, held[:, 0], held[:, 1])
    price = np.maximum(held[:, 2] + held[:, 3] * rate, 0)
    return problem.market.play_at(price, problem.sign * rate + 0.0)


def landscape(problem: Problem, by_station: list[Floats], substitution: float) -> Landscape:
    market, scenario = problem.market, problem.scenario
    usual_rate = 0.02 * market.price_scale
    return Landscape(
        np.ascontiguousarray(market.worth),
        market.mw_per_unit / (2 * market.satiation),
        substitution,
        float(scenario.operator.tie_margin * scenario.forbids_ties),
        np.ascontiguousarray(np.vstack(by_station)),
        np.cumsum([0, *map(len, by_station)]),
        *row_matrix(problem),
        problem.sign > 0,
        usual_rate,
        usual_rate * (float(market.load_mw(problem.bilevel).sum()) or 1 if problem.sign > 0 else 1),
    )
