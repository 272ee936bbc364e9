"""The day as it turns out, once prices and plans have been set on the forecast (section V-E).

Customers keep to their policy while they are plugged in, and stop when the battery is full.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.limits import MAX_PLAYERS, require_within
from ..core.options import Options
from .fleet import Fleet
from .market import Market
from .policies import Policy
from .population import generator

_CELLS_PER_BATCH = 2**17


@dataclass(frozen=True)
class Outcome:
    """One policy on the actual day."""

    ev_load_kw: Floats
    shortfall_kwh: Floats
    """By row: the mean over its customers."""


@dataclass(frozen=True)
class ActualDay:
    fixed_load_kw: Floats
    outcomes: dict[str, Outcome]


def actual_day(market: Market, policies: Mapping[str, Policy], options: Options) -> ActualDay:
    scenario, slots, rows = market.scenario, market.horizon.slots, len(market.fleet)
    error = scenario.forecast.base_load_error * generator(scenario, "base_load").normal(size=slots)
    fixed_load_kw = scenario.per_slot(scenario.base_load_kw) * np.maximum(1 + error, 0)
    outcomes = {name: Outcome(np.zeros(slots), np.zeros(rows)) for name in policies}
    place_among_players = np.cumsum(market.is_player) - 1

    for row, customers in _actual_customers(market):
        options.seconds_left()
        is_player = market.is_player[row]
        planned, position = np.unique(place_among_players[row[is_player]], return_inverse=True)
        kw_per_kwh = customers.count / market.horizon.step_hours
        for name, policy in policies.items():
            share = np.ones((len(row), slots))
            share[is_player] = policy.share(planned)[position]
            kwh = _until_full(customers, share)
            outcomes[name].ev_load_kw[:] += (kw_per_kwh * is_player) @ kwh
            short_kwh = customers.energy_kwh - customers.efficiency * kwh.sum(axis=1)
            part_of_row = customers.count / market.fleet.count[row]
            np.add.at(outcomes[name].shortfall_kwh, row, part_of_row * short_kwh)
        fixed_load_kw += (kw_per_kwh * ~is_player) @ kwh  # the same under every policy
    return ActualDay(fixed_load_kw, outcomes)


def _actual_customers(market: Market) -> Iterator[tuple[Ints, Fleet]]:
    """Batches of customers with their true need and stay, and the row that each comes from."""
    forecast, horizon, columns = market.scenario.forecast, market.horizon, market.columns
    begin, end = horizon.stays(columns["arrival"], columns["departure"])
    end = np.maximum(begin, end - forecast.early_departure_minutes / horizon.step_minutes)
    fleet, rows = replace(market.fleet, end=end), np.arange(len(end))
    if forecast.energy_error:
        what, remedy = "customers with errors of their own", "set forecast.energy_error to 0"
        require_within(fleet.count.sum(), MAX_PLAYERS, what, remedy)
        rows = np.argsort(fleet.names)  # so that the order of rows does not change the draws
        rows = np.repeat(rows, columns["count"][rows])
        fleet = replace(fleet, count=np.ones(len(fleet)))
    random, size = generator(market.scenario, "energy"), max(1, _CELLS_PER_BATCH // horizon.slots)
    for first in range(0, len(rows), size):
        batch = rows[first : first + size]
        factor = np.maximum(1 + forecast.energy_error * random.normal(size=len(batch)), 0)
        yield batch, replace(fleet[batch], energy_kwh=fleet.energy_kwh[batch] * factor)


def _until_full(customers: Fleet, share: Floats) -> Floats:
    """The kWh by customer and slot. A stay past the last slot goes on, later, in the first."""
    horizon = customers.horizon
    kwh, left_kwh = np.zeros_like(share), customers.need_kwh[:, None]
    for shift in (0, horizon.slots) if (customers.end > horizon.slots).any() else (0,):
        presence = horizon.presence(customers.begin - shift, customers.end - shift)
        so_far = np.minimum(np.cumsum(customers.kwh(share * presence), axis=1), left_kwh)
        kwh += np.diff(so_far, axis=1, prepend=0)
        left_kwh = left_kwh - so_far[:, -1:]
    return kwh
