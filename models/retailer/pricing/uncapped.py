"""The retailer without the cap, who may price customers out of some slots."""

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.options import Options
from ..evidence.piece import Piece
from ..fleet import Fleet
from ..market import Market
from ..mpec import mpec_model, require_mpec_size, weight_key
from ..need_rows import Limits, Needs, first_to_fill
from .stages import Found, hold_shortfall, least_short


def least_short_by_mpec(known: Piece, options: Options) -> Found:
    market = known.market
    if known.meets_needs:
        return Found(known, True)
    return least_short(mpec_model(market, _no_overfilling(known)), market, known, options)


def uncapped_model(least: Piece, options: Options) -> pyo.ConcreteModel:
    """The MPEC over the prices that leave no more shortfall than `least` does."""
    market, limits = least.market, _no_overfilling(least)
    if not least.meets_needs:
        model = mpec_model(market, limits)
        hold_shortfall(model, least, leeway=1e-12)
        return model

    needs = limits.at_most
    upper = np.clip(_highest_meeting_needs(market) / market.lowest_weight, 0, limits.upper)
    # Rows of customers whom no price can shut out are plain means, and mostly redundant.
    highest = np.where(needs.customers.presence > 0, upper, 0).max(axis=1)
    is_kept = highest > needs.customers.weight / market.lowest_weight
    plain = np.flatnonzero(~is_kept)
    is_kept[plain[needs[plain].independent(options)]] = True
    return mpec_model(market, Limits(limits.lower, upper, needs[is_kept], needs[:0], limits.start))


def _no_overfilling(known: Piece) -> Limits:
    """Above the highest weight of those plugged in, a price changes nothing."""
    market = known.market
    needs = Needs.of(market, first_to_fill(market, weight_key(market.players)))
    require_mpec_size(market, len(needs))
    upper = np.full(market.horizon.slots, market.lowest_weight)
    for _, chunk in market.players.chunks():
        upper = np.fmax(upper, np.fmax.reduce(_plugged_in_weights(chunk)))
    start = np.where(
        market.demand.full_kw > 0, known.least.price, market.flat_price / market.lowest_weight
    )
    return Limits(0 * upper, upper / market.lowest_weight, needs[:0], needs, start)


def _highest_meeting_needs(market: Market) -> Floats:
    """Bounds on prices that follow from meeting every need, and shorten the search."""
    players, (stay, first) = market.players, market.stay_of_player
    # Two customers with one stay and one target both fill up only if neither is ever shut out.
    key = weight_key(players)
    has_twin = (np.bincount(stay, key != key[first][stay]) > 0)[
        stay
    ] & market.flat_price_meets_needs
    highest = np.full(market.horizon.slots, np.inf)
    for rows, chunk in players.chunks():
        weight = _plugged_in_weights(chunk)
        highest = np.fmin(highest, np.fmin.reduce(weight[has_twin[rows]], initial=np.inf))
        # A customer who cannot spare a whole slot must take some of it.
        spare = (chunk.slack * (chunk.end - chunk.begin))[:, None] * (1 + 1e-6)
        limit = weight * spare / np.maximum(chunk.presence, spare)
        highest = np.fmin(highest, limit.min(axis=0, where=chunk.presence > spare, initial=np.inf))
    return highest


def _plugged_in_weights(customers: Fleet) -> Floats:
    """By customer and slot, NaN while it is away."""
    return np.where(customers.presence > 0, customers.weight[:, None], np.nan)
