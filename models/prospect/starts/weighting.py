"""What an aggregator expects a start to cost, when it distorts the others' probabilities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ..market import Market
from ..profiles import by_own_start, first_least, logs_of, support, with_choices

_FIRST_ORDER = -40.0  # for x below e to this power, −ln(1 − x) is x


def prelec(probabilities: Floats, alpha: Floats | float) -> Floats:
    """Equation (15), for distributions along the last axis."""
    return prelec_of_logs(logs_of(probabilities), alpha)


def prelec_of_logs(logs: Floats, alpha: Floats | float) -> Floats:
    # At small α the weight of 1 − 1e-20 is not 1, so a likely start is told by the others' sum.
    is_likely = logs > -0.5  # well above a half, so that rounding cannot make two likely
    log_rest = np.logaddexp.reduce(np.where(is_likely, -np.inf, logs), axis=-1, keepdims=True)
    with np.errstate(divide="ignore"):
        of_likely = np.log(-np.log1p(-np.minimum(np.exp(log_rest), 0.5)))
        of_likely = np.where(log_rest < _FIRST_ORDER, log_rest, of_likely)
        log_surprise = np.where(is_likely, of_likely, np.log(np.abs(logs)))
    return np.exp(-np.exp(alpha * log_surprise))


def logs_with_weights(log_weights: Floats, alpha: float) -> Floats:
    """The logs of the one distribution whose Prelec weights stand in these proportions.

    All surprises −ln p follow from the likeliest start's, which is at most ln n. As it rises, all
    probabilities fall, so their sum passes 1 just once.
    """
    from scipy.optimize import brentq

    top = np.argmax(log_weights)
    behind = np.delete(log_weights[top] - log_weights, top)

    def logs_of_rest(log_surprise: float) -> Floats:
        with np.errstate(over="ignore"):
            logs = -((math.exp(alpha * log_surprise) + behind) ** (1 / alpha))
        return np.asarray(np.maximum(logs, -1e300))

    def room(log_surprise: float) -> float:
        left = log_surprise
        if log_surprise > _FIRST_ORDER:
            left = math.log(-math.expm1(-math.exp(log_surprise)))
        return float(left - np.logaddexp.reduce(logs_of_rest(log_surprise)))

    highest = math.log(math.log(len(log_weights))) + 0.01
    lowest = 2 * np.logaddexp.reduce(logs_of_rest(highest)) - 1
    root = brentq(lambda x: room(math.sinh(x)), math.asinh(lowest), math.asinh(highest), xtol=1e-15)
    return np.insert(logs_of_rest(math.sinh(root)), top, -math.exp(math.sinh(root)))


def joint(weights: Sequence[Floats], leading: tuple[int, ...] = ()) -> Floats:
    """The product of the players' weights for each of their profiles, along the last axis."""
    product = np.ones((*leading, 1))
    for own in reversed(weights):
        product = (own[..., :, None] * product[..., None, :]).reshape(*leading, -1)
    return product


@dataclass(frozen=True)
class Outlook:
    """One aggregator's view of its starts, against the others' mix."""

    starts: Ints
    log_probabilities: Floats
    costs: Floats
    """By start, under weights scaled to sum to 1. Scaling changes no choice."""
    total_weight: float
    """What the weights of (16) do sum to."""
    floor: float

    @classmethod
    def of(
        cls, market: Market, log_mix: Floats, player: int, alpha: float, costs: Floats
    ) -> "Outlook":
        """`costs` are the player's own, in the profiles of `alternatives`."""
        choices = alternatives(market, log_mix, player)
        weights = prelec_of_logs(log_mix, alpha)
        beliefs = joint([weights[j, starts] for j, starts in enumerate(choices) if j != player])
        expected = by_own_start(costs, choices, player) @ (beliefs / beliefs.sum())
        starts, floor = choices[player], float(market.cost_floor[player])
        return cls(starts, log_mix[player, starts], expected, float(beliefs.sum()), floor)

    @property
    def is_played(self) -> Bools:
        return self.log_probabilities > -np.inf

    @property
    def cost(self) -> float:
        return float(np.exp(self.log_probabilities) @ self.costs)

    @property
    def gain(self) -> float:
        return float(np.exp(self.log_probabilities) @ (self.costs - self.costs.min()))

    @property
    def relative_gain(self) -> float:
        return self.gain / max(abs(self.cost), self.floor)

    @property
    def regret(self) -> float:
        """What the worst start played costs more than the best start, however rarely it is played.

        `gain` would let a bad start pass at a tiny probability, to which a rival gives real weight.
        """
        return float(self.costs[self.is_played].max() - self.costs.min())

    @property
    def relative_regret(self) -> float:
        return self.regret / max(abs(self.cost), self.floor)

    @property
    def epsilon(self) -> float:
        """The least ε for which (17) holds for this aggregator."""
        return self.gain * self.total_weight

    @property
    def best_start(self) -> int:
        return int(self.starts[first_least(self.costs)])


def alternatives(market: Market, log_mix: Floats, player: int) -> list[Ints]:
    """Every start of the player's, against the starts that the others may play."""
    return with_choices(support(log_mix), player, market.starts[player])
