"""Start profiles in lexicographic order, and mixed strategies over them.

A mix is aggregators × slots: the probability that each aggregator starts in each slot. At small α
an equilibrium may need probabilities far below floating point, so choices are judged on logs.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats, Ints

TIE = 1e-9
"""Costs that differ by less than this share are equal: the rest is rounding."""
LEAST_PROBABILITY = 1e-300


def all_profiles(choices: Sequence[Ints]) -> Ints:
    """Every combination of `choices`, a row each, the last aggregator's changing fastest."""
    count = repeats = math.prod(map(len, choices))
    profiles = np.empty((count, len(choices)), dtype=np.int64)
    for player, starts in enumerate(choices):
        repeats //= len(starts)
        profiles.reshape(-1, len(starts), repeats, len(choices))[..., player] = starts[:, None]
    return profiles


def along(values: Floats, choices: Sequence[Ints], player: int) -> Floats:
    """Values by profile as earlier players' starts × the player's own × later players'."""
    return values.reshape(math.prod(map(len, choices[:player])), len(choices[player]), -1)


def by_own_start(values: Floats, choices: Sequence[Ints], player: int) -> Floats:
    """Values by profile as the player's starts × the others' profiles."""
    return along(values, choices, player).swapaxes(0, 1).reshape(len(choices[player]), -1)


def with_choices(choices: Sequence[Ints], player: int, starts: Ints) -> list[Ints]:
    return [*choices[:player], starts, *choices[player + 1 :]]


def pure_mix(profile: Ints, slots: int) -> Floats:
    mix = np.zeros((len(profile), slots))
    mix[np.arange(len(profile)), profile] = 1
    return mix


def logs_of(mix: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(mix)


def support(log_mix: Floats) -> list[Ints]:
    return [np.flatnonzero(row > -np.inf) for row in log_mix]


def underflows(log_mix: Floats) -> bool:
    """Whether a start is played with a probability that only its logarithm can state."""
    return bool(((log_mix > -np.inf) & (np.exp(log_mix) < LEAST_PROBABILITY)).any())


def chances(mix: Floats, profiles: Ints) -> Floats:
    """The true probability of each profile."""
    chance: Floats = mix[np.arange(len(mix)), profiles].prod(axis=-1)
    return chance


def first_least(costs: Floats) -> Ints:
    """The position of the least cost along the last axis. Of equals, the first."""
    least = costs.min(axis=-1, keepdims=True)
    position: Ints = np.argmax(costs <= least + TIE * np.abs(least), axis=-1)
    return position
