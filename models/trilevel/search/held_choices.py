"""Polish for groups that buy at one station: with their choices held, the rest is linear."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...core.arrays import Bools, Floats
from ..leader.problem import Problem
from ..market import Play
from .terrain import play_on, row_matrix

_MOST_STEPS = 40
_MOST_ROW_ROUNDS = 12


def polish_choices(problem: Problem, held: Floats, play: Play, chosen: Bools) -> Play | None:
    """The cheapest safe play found from these choices, with each station on its `held` line.

    By turns, every indifferent group may split, and those that did not are freed of their tie.
    """
    best, idle_steps = None, 0
    for step in range(_MOST_STEPS):
        found = _cheapest_safe(problem, held, play, chosen)
        if found and (best is None or problem.cost(found) < problem.cost(best) * (1 - 1e-9)):
            best, idle_steps = found, -1
        idle_steps += 1
        if found is None or idle_steps == 2:
            break
        play, chosen = found, problem.market.buys(found)
        if step % 2 == 0 and not problem.scenario.forbids_ties:
            is_best = problem.market.best_stations(play.price, 1e-9) > 0
            chosen = is_best & chosen.any(axis=1, keepdims=True)
    return best


def _cheapest_safe(problem: Problem, held: Floats, near: Play, chosen: Bools) -> Play | None:
    for _ in range(_MOST_ROW_ROUNDS):
        problem.options.seconds_left()
        play = _cheapest(problem, held, near, chosen)
        if play is None or problem.rows.refine(problem.market.load_mw(play)):
            return play
    return None


def _cheapest(problem: Problem, held: Floats, near: Play, chosen: Bools) -> Play | None:
    """The LP over rates and the `chosen` pairs' surplus, with the payout linearised at `near`.

    Its variables are in units of the price scale. A group's surplus is 2 a2 × its purchase.
    """
    market, scale = problem.market, problem.market.price_scale
    groups, stations = np.nonzero(chosen)
    count, slope = len(held), held[:, 3]
    surplus = (market.worth - held[:, 2]) / scale  # at a rate of zero
    mw = market.mw_per_unit * scale / (2 * market.satiation[groups])

    same_group = sparse.csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups)))), (len(chosen), len(groups))
    )
    stationary = sparse.hstack([sparse.diags_array(slope).tocsr()[stations], same_group[groups]])
    preferred, lead = _preferences(problem, surplus, chosen)
    row_slopes, row_offsets = row_matrix(problem)
    limits = sparse.block_diag(
        [preferred @ sparse.diags_array(slope), row_slopes[:, stations] * mw]
    )
    cost = np.append(np.ones(count), 0 * mw)
    if problem.sign > 0:
        load_mw = market.load_mw(near)
        cost = np.append(scale * (load_mw + 1e-6 * load_mw.mean()), near.incentive[stations] * mw)
    answer = linprog(
        cost / (cost.max() or 1),
        limits,
        np.append(lead, -row_offsets),
        stationary,
        surplus[chosen],
        np.vstack([held[:, :2] / scale, np.tile([0, np.inf], (len(groups), 1))]),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not answer.success:
        return None
    play, share = play_on(problem, held, scale * answer.x[:count]), np.zeros(chosen.shape)
    share[chosen] = np.maximum(answer.x[count:], 0) + 1e-300
    share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
    return replace(play, units=share * play.units.sum(axis=1, keepdims=True))


def _preferences(
    problem: Problem, surplus: Floats, chosen: Bools
) -> tuple[sparse.csr_array, Floats]:
    """Rows on the rise in prices: a station's less a rival's is at most its least lead.

    Buying nothing is one more station, whose price never rises.
    """
    count, scenario = chosen.shape[1], problem.scenario
    margin = scenario.forbids_ties * scenario.operator.tie_margin / problem.market.price_scale
    surplus = np.pad(surplus, ((0, 0), (0, 1)))
    home = np.where(chosen.any(axis=1), chosen.argmax(axis=1), count)
    lead = np.full((count + 1, count + 1), np.inf)
    np.minimum.at(lead, home, surplus[np.arange(len(home)), home][:, None] - surplus)
    lead[:count, :count] -= margin
    np.fill_diagonal(lead, np.inf)
    own, rival = np.nonzero(np.isfinite(lead))
    rise = sparse.eye_array(count + 1, count, format="csr")
    return rise[own] - rise[rival], lead[own, rival]
