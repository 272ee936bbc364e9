"""The first stage's payoffs (13), as costs: a whole table, or subgames solved on demand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Floats, Ints
from ..market import Market
from ..profiles import all_profiles
from ..subgames.batches import Subgames
from .weighting import Outlook, alternatives


class Payoffs(ABC):
    """Every aggregator's cost in the equilibrium of a subgame. No α enters them."""

    market: Market

    @abstractmethod
    def costs(self, profiles: Ints) -> Floats:
        """Profiles × aggregators."""

    @abstractmethod
    def solved(self) -> tuple[Ints, Floats]:
        """The profiles solved so far in lexicographic order, and their costs."""

    def own_costs(self, choices: Sequence[Ints], player: int) -> Floats:
        return self.costs(all_profiles(choices))[:, player]

    def outlook(self, log_mix: Floats, player: int, alpha: float) -> Outlook:
        costs = self.own_costs(alternatives(self.market, log_mix, player), player)
        return Outlook.of(self.market, log_mix, player, alpha, costs)

    def outlooks(self, log_mix: Floats, alphas: Floats) -> list[Outlook]:
        return [
            self.outlook(log_mix, player, alpha) for player, alpha in enumerate(alphas.tolist())
        ]


class Table(Payoffs):
    """All subgames, solved at once."""

    def __init__(self, subgames: Subgames) -> None:
        self.market = subgames.market
        sizes = [len(starts) for starts in self.market.starts]
        self._strides = self.market.subgames // np.cumprod(sizes)
        self._profiles = all_profiles(self.market.starts)
        self._costs = subgames.costs(self._profiles)

    def costs(self, profiles: Ints) -> Floats:
        return self._costs[(profiles - self.market.first_start) @ self._strides]

    def own_costs(self, choices: Sequence[Ints], player: int) -> Floats:
        if list(map(len, choices)) == list(map(len, self.market.starts)):
            return self._costs[:, player]
        return super().own_costs(choices, player)

    def solved(self) -> tuple[Ints, Floats]:
        return self._profiles, self._costs


class OnDemand(Payoffs):
    """Subgames solved when first asked for."""

    def __init__(self, subgames: Subgames) -> None:
        self.market, self._subgames = subgames.market, subgames
        self._known: dict[tuple[int, ...], Floats] = {}

    def costs(self, profiles: Ints) -> Floats:
        keys = list(map(tuple, profiles.tolist()))
        if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
            self._known.update(zip(new, self._subgames.costs(np.array(new)), strict=True))
        return np.array([self._known[key] for key in keys]).reshape(profiles.shape)

    def solved(self) -> tuple[Ints, Floats]:
        profiles = np.array(sorted(self._known))
        return profiles, self.costs(profiles)
