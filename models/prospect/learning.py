"""The paper's learning rule (18)-(19): fictitious play with inertia, on the payoff table."""

import numpy as np

from ..core.arrays import Floats
from ..core.options import Options
from ..core.progress import progress
from .payoffs import Table
from .profiles import by_own_start, first_least
from .scenario import Learning
from .weighting import joint, prelec


def learn(table: Table, alphas: Floats, rule: Learning, options: Options) -> Floats:
    """The mix reached from even probabilities, for each row of `alphas` (studies × aggregators)."""
    market, studies = table.market, np.arange(len(alphas))
    starts, width = market.starts, int(market.last_start.max()) + 1
    costs = [
        np.ascontiguousarray(by_own_start(table.own_costs(starts, i), starts, i))
        for i in range(market.players)
    ]
    spans = [slice(own[0], own[-1] + 1) for own in starts]
    choosers = [player for player, own in enumerate(starts) if len(own) > 1]
    mix = np.zeros((len(alphas), market.players, width))
    for player, own in enumerate(starts):
        mix[:, player, own] = 1 / len(own)

    believed = mix  # (19) answers the probabilities of the iteration before
    with progress("Learning start times", rule.iterations) as advance:
        for k in range(rule.iterations):
            options.seconds_left()
            weights = prelec(believed[:, None], alphas[:, :, None, None])
            rate = rule.inertia / (k + 1)
            believed, mix = mix, (1 - rate) * mix
            for i in choosers:
                others = [weights[:, i, j, spans[j]] for j in choosers if j != i]
                best = starts[i][first_least(_expected(costs[i], others, len(alphas)))]
                mix[studies, i, best] += rate
            advance(1)
    mix /= mix.sum(axis=2, keepdims=True)
    return np.pad(mix, [(0, 0), (0, 0), (0, market.slots - width)])


def _expected(costs: Floats, weights: list[Floats], studies: int) -> Floats:
    """Studies × own starts. Summing over half of the others at a time keeps the products small."""
    half = len(weights) // 2
    outer, inner = joint(weights[:half], (studies,)), joint(weights[half:], (studies,))
    partial = (inner @ costs.reshape(-1, inner.shape[1]).T).reshape(studies, len(costs), -1)
    return (partial @ outer[:, :, None])[..., 0]
