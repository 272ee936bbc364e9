"""The outcomes that a result compares, all under true probabilities."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from .market import Market
from .profiles import chances, logs_of, pure_mix
from .scenario import ProspectScenario
from .starts.learning import learn
from .starts.payoffs import Table
from .subgames.batches import Subgames

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Policy:
    """Start probabilities, with the expected schedule and each aggregator's expected cost."""

    name: str
    mix: Floats
    schedule: Floats
    costs: Floats
    alpha: float = math.nan
    """For a learned policy in which all aggregators have the same."""
    epsilon: float = math.nan
    relative_epsilon: float = math.nan


@dataclass(frozen=True)
class Play:
    """The subgames that a mix of starts reaches, and the schedule in each."""

    log_mix: Floats
    profiles: Ints
    schedules: Floats

    @property
    def mix(self) -> Floats:
        return np.exp(self.log_mix)

    def expected(self, by_subgame: Floats) -> Floats:
        return np.tensordot(chances(self.mix, self.profiles), by_subgame, axes=1)

    def policy(self, market: Market) -> Policy:
        costs = self.expected(market.costs(self.profiles, self.schedules))
        return Policy("equilibrium", self.mix, self.expected(self.schedules), costs)


def uncontrolled_policy(market: Market) -> Policy:
    schedule, mix = market.uncontrolled(), pure_mix(market.first_start, market.slots)
    return Policy("uncontrolled", mix, schedule, market.costs(market.first_start, schedule))


def learned_policies(scenario: ProspectScenario, table: Table, subgames: Subgames) -> list[Policy]:
    """What the rule learns under the aggregators' own α, and under each α to compare."""
    market = table.market
    studies = {"learned": market.alpha}
    for alpha in sorted(scenario.learning.compare_alphas):
        studies[f"learned_alpha_{alpha:.12g}"] = np.full(market.players, alpha)
    distinct, position = np.unique(list(studies.values()), axis=0, return_inverse=True)
    mixes = learn(table, distinct, scenario.learning, subgames.options)

    # The table keeps no schedules. Those that carry all but a billionth of the probability are
    # solved again, which is a small part of it.
    profiles, costs = table.solved()
    expected_costs, matters = [], np.zeros(len(profiles), dtype=bool)
    for mix in mixes:
        chance = chances(mix, profiles)
        expected_costs.append(chance @ costs)
        matters |= chance > _NEGLIGIBLE / len(profiles)
    schedules = subgames.expected_schedules(profiles[matters], list(mixes))

    policies = []
    for (name, alphas), study in zip(studies.items(), position.ravel(), strict=True):
        outlooks = table.outlooks(logs_of(mixes[study]), alphas)
        policies.append(
            Policy(
                name,
                mixes[study],
                schedules[study],
                expected_costs[study],
                alpha=float(alphas[0]) if np.ptp(alphas) == 0 else math.nan,
                epsilon=max(outlook.epsilon for outlook in outlooks),
                relative_epsilon=max(outlook.relative_gain for outlook in outlooks),
            )
        )
    return policies
