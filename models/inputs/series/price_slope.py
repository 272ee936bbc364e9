"""The slope of price against demand, fitted to history by least squares."""

from dataclasses import dataclass
from datetime import UTC

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ..reference_keys import HistoryReference, SeriesReference, SlopeReference
from ..times.zones import DAY, HOUR, GuessedZone, midnight, to_nearest_instants, to_wall
from ..units import parse_unit
from .column_history import History
from .resampling import conversion

_FEWEST_POINTS = 12


@dataclass(frozen=True)
class Fit:
    slope: float
    """Price per MWh, per MW."""
    standard_error: float
    r_squared: float


def fitted_slope(
    price: History, demand: History, keys: SlopeReference, unit: str, step_hours: float
) -> tuple[float, str]:
    """The slope in `unit` (such as `per MWh`) per that much energy in a slot, and its note."""
    points = _paired(price, demand, keys)
    if len(points) < _FEWEST_POINTS:
        raise InputError(
            f"{price.label} and {demand.label} share {len(points)} times, but a fit needs "
            f"{_FEWEST_POINTS}: give files, and `first_day` and `last_day`, that overlap."
        )
    fits = {
        "within_day": _least_squares(points - points.groupby("day").transform("mean"), points.day),
        "pooled": _least_squares(points - points.mean(), points.day),
    }
    fit = fits.pop(keys.method)
    if not fit.slope > 0:
        raise InputError(
            f"Prices in {price.label} do not rise with {demand.label} (slope {fit.slope:.3g}): "
            "use other days or columns, or give the slope as a number."
        )
    ((other_method, other),) = fits.items()
    error = f" ± {fit.standard_error:.2g}" if np.isfinite(fit.standard_error) else ""
    note = (
        f"Price slope fitted to {len(points):,} times of {price.label} and {demand.label}: "
        f"{fit.slope:.4g}{error} per MWh per MW, R² {fit.r_squared:.2f} ({keys.method}; "
        f"{other_method} gives {other.slope:.4g}, R² {other.r_squared:.2f}). It describes how "
        "price and demand moved together, and is no causal estimate."
    )
    target = parse_unit(unit)
    mwh = target.kilos / 1000 if target else 1.0
    return fit.slope * mwh**2 / step_hours, note


def _paired(price: History, demand: History, keys: SlopeReference) -> pd.DataFrame:
    """Price per MWh and demand in MW at the times that both have, at the coarser resolution."""
    prices, demands = _rates(price, keys.price, "per MWh"), _rates(demand, keys.demand, "MW")
    if price.timeline is None or demand.timeline is None:
        if len(prices) != len(demands) or price.timeline or demand.timeline:
            raise InputError(
                f"{price.label} and {demand.label} cannot be paired: both need times, or else "
                "neither, and then the same number of hourly rows."
            )
        days = np.arange(len(prices)) // 24
        return pd.DataFrame({"price": prices, "demand": demands, "day": days}).dropna()
    lines = (price.timeline, demand.timeline)
    _require_one_clock(price, demand)
    zone = price.local_zone or demand.local_zone or UTC
    step = max(line.seconds.max() for line in lines)
    if step >= DAY and keys.method == "within_day":
        raise InputError(f'{price.label} and {demand.label} are daily: set `method = "pooled"`.')
    columns = {}
    for name, line, rates in zip(("price", "demand"), lines, (prices, demands), strict=True):
        begin = line.begin if line.zone else to_nearest_instants(line.begin, zone)
        offset = to_wall(begin, zone) - begin if step > HOUR else 0
        interval = (begin + offset) // step * step - offset
        columns[name] = pd.Series(rates[line.positions]).groupby(interval).mean()
    points = pd.DataFrame(columns).dropna()
    points["day"] = to_wall(points.index.to_numpy(dtype=float), zone) // DAY
    first = midnight(keys.first_day) / DAY if keys.first_day else -np.inf
    last = midnight(keys.last_day) / DAY if keys.last_day else np.inf
    return points[points.day.between(first, last)]


def _require_one_clock(price: History, demand: History) -> None:
    """A guessed zone must not pair a file's local times with another's instants."""
    for local, other in ((price, demand), (demand, price)):
        own, theirs = (h.timeline.zone if h.timeline else None for h in (local, other))
        if isinstance(own, GuessedZone) and theirs and getattr(theirs, "key", "") != own.key:
            raise InputError(
                f"{local.table.name} is in a local time whose zone it does not name, so it cannot "
                f"be paired with {other.table.name}: set its `timezone` to that zone."
            )


def _rates(history: History, keys: HistoryReference, unit: str) -> Floats:
    as_series = SeriesReference(file=keys.file, scale=keys.scale)
    values = history.values * conversion(history, as_series, unit, HOUR)
    if history.timeline and history.unit and history.unit.quantity == "energy":
        values[history.timeline.positions] *= HOUR / history.timeline.seconds
    return values * keys.scale


def _least_squares(centred: pd.DataFrame, days: pd.Series) -> Fit:
    x, y = centred["demand"].to_numpy(), centred["price"].to_numpy()
    if not (x @ x > 0 and y @ y > 0):
        return Fit(0.0, np.nan, 0.0)
    slope = x @ y / (x @ x)
    residuals = y - slope * x
    # Errors within a day go together, so the standard error is clustered by day.
    scores = pd.Series(x * residuals).groupby(days.to_numpy()).sum().to_numpy()
    variance = scores @ scores * len(scores) / (len(scores) - 1) if len(scores) > 1 else np.nan
    return Fit(slope, np.sqrt(variance) / (x @ x), 1 - residuals @ residuals / (y @ y))
