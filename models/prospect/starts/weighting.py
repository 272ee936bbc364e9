"""What an aggregator expects a start to cost, when it distorts the others' probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ..market import Market
from ..profiles import by_own_start, first_least, support, with_choices


def prelec(probabilities: Floats, alpha: Floats | float) -> Floats:
    """Equation (15), for distributions along the last axis."""
    # At small α the weight of 1 − 1e-20 is not 1, so a likely start is told by the others' sum.
    is_likely = probabilities > 0.5
    rest = np.where(is_likely, 0, probabilities).sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore"):
        surprise = -np.where(is_likely, np.log1p(-np.minimum(rest, 0.5)), np.log(probabilities))
    return np.exp(-(surprise**alpha))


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
    probabilities: Floats
    costs: Floats
    """By start, under weights scaled to sum to 1. Scaling changes no choice."""
    total_weight: float
    """What the weights of (16) do sum to."""
    floor: float

    @classmethod
    def of(cls, market: Market, mix: Floats, player: int, alpha: float, costs: Floats) -> "Outlook":
        """`costs` are the player's own, in the profiles of `alternatives`."""
        choices = alternatives(market, mix, player)
        weights = prelec(mix, alpha)
        beliefs = joint([weights[j, starts] for j, starts in enumerate(choices) if j != player])
        expected = by_own_start(costs, choices, player) @ (beliefs / beliefs.sum())
        starts, floor = choices[player], float(market.cost_floor[player])
        return cls(starts, mix[player, starts], expected, float(beliefs.sum()), floor)

    @property
    def cost(self) -> float:
        return float(self.probabilities @ self.costs)

    @property
    def gain(self) -> float:
        return float(self.probabilities @ (self.costs - self.costs.min()))

    @property
    def relative_gain(self) -> float:
        return self.gain / max(abs(self.cost), self.floor)

    @property
    def epsilon(self) -> float:
        """The least ε for which (17) holds for this aggregator."""
        return self.gain * self.total_weight

    @property
    def best_start(self) -> int:
        return int(self.starts[first_least(self.costs)])


def alternatives(market: Market, mix: Floats, player: int) -> list[Ints]:
    """Every start of the player's, against the starts that the others may play."""
    return with_choices(support(mix), player, market.starts[player])
