"""The incentives that the operator can afford, if it is to spend no more than a budget."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ..market import Market
from ..stations.demand_curve import DemandCurve
from ..stations.reaction import Branch, Reaction


def affordable(market: Market, reaction: Reaction, budget: float, is_paid: bool) -> Reaction:
    """The part of each station's branches that some play within the budget could be on.

    No surcharge exceeds their sum. For incentives, let each be at least κ times the fall in price
    that it brings. The groups' payoff is convex in prices, so it rises by at most Σ fall × sales,
    which is at most the payout / κ. It rises at least by what any one station's fall alone gives.
    """
    if not is_paid:
        return [
            [replace(b, first=max(b.first, -budget)) for b in own if b.last >= -budget]
            for own in reaction
        ]
    dearest = np.array([own[0].price(own[0].first) for own in reaction])
    unlimited = replace(market, capacity=np.full(len(dearest), np.inf))
    curves = [DemandCurve.facing(unlimited, j, dearest) for j in range(len(dearest))]
    for _ in range(2):  # narrower ranges may have a larger κ
        fall_per_incentive = max(map(_steepest_fall, reaction))
        gain = budget / market.mw_per_unit * fall_per_incentive if budget else 0.0
        reaction = [
            _down_to(own, _lowest_price(curve, price, gain) - 1e-9 * price)
            for own, curve, price in zip(reaction, curves, dearest.tolist(), strict=True)
        ]
    return reaction


def _steepest_fall(branches: list[Branch]) -> float:
    """1 / κ for one station. Along a straight branch the ratio is largest at an end."""
    dearest = branches[0].price(branches[0].first)
    ends = [(s, dearest - b.price(s)) for b in branches for s in (b.first, b.last)]
    return max(fall / s if s > 0 else np.inf if fall > 0 else 0.0 for s, fall in ends)


def _lowest_price(curve: DemandCurve, dearest: float, gain: float) -> float:
    """The price down to which the area under the demand curve is `gain`."""

    def surplus_left(price: float) -> float:
        low = np.clip(curve.lowest, price, dearest)
        high = np.clip(curve.highest, price, dearest)
        sales = np.maximum(curve.intercept - curve.steepness * (low + high) / 2, 0)
        return gain - float(sales @ (high - low))

    if surplus_left(0) >= 0:
        return 0.0
    return float(brentq(surplus_left, 0, dearest, xtol=1e-12 * dearest))


def _down_to(branches: list[Branch], price: float) -> list[Branch]:
    return [
        replace(b, last=min(b.last, (price - b.base) / b.slope)) if b.slope else b
        for b in branches
        if b.price(b.first) >= price
    ]
