"""The interval of each row of a series, on a time axis that clock changes do not disturb."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import Bools, Floats
from ...core.errors import InputError
from ..reference_keys import HistoryReference
from ..tables.reader import Table
from ..times.zones import (
    DAY,
    GUESSED_ZONES,
    HOUR,
    fixed_zone,
    named_zone,
    spelt,
    to_instants,
    to_nearest_instants,
    to_wall,
    zone_of_offsets,
)
from .interval_ends import ends_unannounced
from .repeated_times import first_of_each
from .row_times import RowTimes

_STEADY_ROWS = 24  # so many equal steps in a row are a resolution, and fewer are gaps


@dataclass(frozen=True)
class Timeline:
    """Rows in order of time."""

    positions: NDArray[np.intp]
    """In the table."""
    begin: Floats
    """Instants, or wall times if the file has no `zone`."""
    seconds: Floats
    zone: tzinfo | None
    is_ending: bool
    """The file's times mark the ends."""

    @property
    def length_seconds(self) -> float:
        return float(self.begin[-1] + self.seconds[-1] - self.begin[0])


def timeline(table: Table, times: RowTimes, values: Floats, keys: HistoryReference) -> Timeline:
    walls = times.walls
    positions = _readable(table, times, walls, values)
    if times.midnights is None:
        walls[positions] += DAY * _midnights_passed(walls[positions])
    elif np.sign(np.diff(walls[positions])).sum() < 0:
        positions = positions[::-1]  # newest first, which decides the order in a repeated hour
    positions = positions[~_is_stray(table, walls[positions], np.isfinite(values[positions]))]
    walls, has_value = walls[positions], np.isfinite(values[positions])
    step = times.period_seconds or _usual_step(walls)
    shift = step if _is_ending(table, times, walls, step, keys) else 0.0
    days = walls - times.seconds[positions] if times.period_seconds and shift else None
    ranges = (times.end_seconds - times.seconds)[positions]
    if parts := times.hour_parts:
        step, ranges = parts.length_seconds, np.full(len(walls), np.nan)
        walls, shift = walls + parts.seconds[positions] + (shift and step - HOUR), shift and step
    stated = named_zone(keys.file_timezone or "") or times.zone or named_zone(keys.timezone or "")
    offsets = times.offset[positions]
    if np.isfinite(offsets).all() and times.has_year:
        begin = walls - offsets - shift
        zone = zone_of_offsets(walls - offsets, offsets) or zone_of_offsets(begin, offsets) or UTC
    elif not times.has_year:
        begin, zone = walls - shift, None
    else:
        begin, zone = _localised(table, walls, shift, has_value, stated, days)
    # The blank row that some exports keep for the skipped hour has no instant.
    order = np.lexsort((~has_value, begin))[: np.isfinite(begin).sum()]
    order = order[first_of_each(table, begin[order], positions[order], values, times, keys)]
    if not len(order):
        raise InputError(f"{table.name} has no row with a time that exists: check the export.")
    seconds = _durations(begin[order], ranges[order], step, bool(shift))
    if times.midnights is None and np.isnan(ranges).all() and _is_tariff(begin[order], step):
        seconds = np.diff(begin[order], append=begin[order[0]] + DAY)
        table.notes.append(f"{table.name}: each value was held until the next row's time.")
    begin = begin[order] + (shift and step - seconds)
    return Timeline(positions[order], begin, seconds, zone, bool(shift))


def _readable(table: Table, times: RowTimes, walls: Floats, values: Floats) -> NDArray[np.intp]:
    lost = np.isnan(walls) & np.isfinite(values)
    no_date = times.midnights is not None and np.isnan(times.midnights[np.argmax(lost)])
    cell = table.cell(times.headers[0 if no_date else -1], int(np.argmax(lost)))
    if 2 * lost.sum() > len(table) or np.isnan(walls).all():
        raise InputError(f"{cell}, which is no date or time: correct it, or set `time_column`.")
    if lost.any():
        table.notes.append(f"{cell}; left out {lost.sum():,} such rows without a readable time.")
    return np.flatnonzero(np.isfinite(walls))


def _is_stray(table: Table, walls: Floats, has_value: Bools) -> Bools:
    """Rows without a value that lie off the steps of the others, and so stand for no interval."""
    known, step = np.unique(walls[has_value]), _usual_step(walls[has_value])
    gaps = np.diff(known)
    if has_value.all() or len(gaps) < 2 or np.mean(np.abs(gaps - step) <= 0.1 * step) < 0.5:
        return np.zeros(len(walls), dtype=bool)
    after = np.searchsorted(known, walls)
    beside = known[np.clip([after - 1, after], 0, len(gaps))]
    distance = np.abs(beside - walls).min(axis=0)
    nearby_step = gaps[np.clip([after - 2, after - 1, after], 0, len(gaps) - 1)].min(axis=0)
    is_stray: Bools = ~has_value & (distance > 0) & (distance < 0.9 * np.minimum(nearby_step, step))
    # Where the blank rows keep a finer step of their own, they are gaps.
    finer = _usual_step(walls)
    if finer < step and np.mean(np.diff(np.unique(walls)) == finer) > 0.8:
        is_stray &= distance % finer != 0
    if is_stray.any():
        table.notes.append(
            f"{table.name}: left out {is_stray.sum():,} rows without a value between its steps."
        )
    return is_stray


def _midnights_passed(seconds: Floats) -> Floats:
    """Times of day in order of time, such as 17:00 to 07:00, pass midnight where they drop."""
    steps = np.diff(seconds, prepend=seconds[0])
    is_forward = (steps > 0).sum() > 2 * (steps < 0).sum()
    return np.cumsum((steps < -2 * HOUR) & is_forward, dtype=float)


def _is_tariff(begin: Floats, step: float) -> bool:
    """Times of day at uneven intervals, such as 00:00, 07:00 and 22:00, mark changes of value."""
    return bool(step > HOUR and np.ptp(begin) < DAY)


def _usual_step(walls: Floats) -> float:
    steps, counts = np.unique(np.diff(np.unique(walls)), return_counts=True)
    return float(steps[np.argmax(counts)]) if len(steps) else HOUR


def _is_ending(
    table: Table, times: RowTimes, walls: Floats, step: float, keys: HistoryReference
) -> bool:
    if keys.stamps is not None or np.isfinite(times.end_seconds).any():
        return keys.stamps == "end" and not np.isfinite(times.end_seconds).any()
    dated = times.seconds if times.midnights is None else times.seconds[~np.isnan(times.midnights)]
    if times.marks != "end" and (dated == DAY).any() and not (dated == 0).any():
        table.notes.append(
            f"{table.name}: its days end at 24:00, so each time was taken as the end of its "
            "interval (`stamps` settles it)."
        )
        return True
    if times.marks or keys.cumulative:  # readings of a running total are taken at their times
        return times.marks == "end"
    names_zone = (
        times.zone or np.isfinite(times.offset).any() or "local" in times.headers[0].lower()
    )
    return ends_unannounced(table, walls, step, bool(names_zone))


def _localised(
    table: Table,
    walls: Floats,
    shift: float,
    has_value: Bools,
    stated: tzinfo | None,
    numbered_days: Floats | None,
) -> tuple[Floats, tzinfo | None]:
    """Instants in the stated zone, or else in a zone whose clock changes the file shows."""
    begin = walls - shift
    is_second = _is_second_pass(begin, has_value)
    for zone in [stated] if stated else GUESSED_ZONES:
        if numbered_days is not None and _counts_elapsed(walls, numbered_days, has_value, zone):
            return to_nearest_instants(numbered_days, zone) + begin - numbered_days, zone
        # The end of the hour before a change is written as on the old clock, or as on the new.
        readings = [to_instants(begin + late, zone, is_second) - late for late in (0.0, shift)]
        possible = [r for r in readings if not (np.isnan(r) & has_value).any()]
        possible.sort(key=lambda instants: pd.Series(instants[has_value]).duplicated().sum())
        for instants in possible:
            if _shows_changes(begin, instants, has_value, zone):
                return instants, zone
        if stated and possible:
            return possible[0], zone
    if stated is None:
        return begin, None
    skipped = begin[np.argmax(np.isnan(to_instants(begin, stated)) & has_value)]
    day_before = np.array([skipped - DAY])
    standard = fixed_zone((day_before - to_nearest_instants(day_before, stated))[0])
    raise InputError(
        f"{table.name} has a value at {spelt(skipped)}, a time that the clock of {stated} skips: "
        f'set `file_timezone` to "{standard}" if it keeps standard time, or else to its own zone.'
    )


def _is_second_pass(walls: Floats, has_value: Bools) -> Bools:
    """Rows that belong after the change, should their time be one that the clock repeats."""
    is_repeat: Bools = pd.Series(walls).duplicated().to_numpy()
    is_in_order = (np.diff(walls[has_value]) < 0).sum() <= 1 + np.ptp(walls) // (300 * DAY)
    went_back: Bools = is_in_order & (walls < np.maximum.accumulate(walls))
    return is_repeat | went_back


def _counts_elapsed(ends: Floats, midnights: Floats, has_value: Bools, zone: tzinfo) -> bool:
    """Whether hours are numbered 1 to 23, and 1 to 25, on the days when the clock changes."""
    last = pd.Series((ends - midnights)[has_value]).groupby(midnights[has_value]).max()
    days = last.index.to_numpy(dtype=float)
    lengths = to_nearest_instants(days + DAY, zone) - to_nearest_instants(days, zone)
    changes = lengths != DAY
    return bool(changes.any() and (last.to_numpy() == lengths)[changes].all())


def _shows_changes(walls: Floats, begin: Floats, has_value: Bools, zone: tzinfo) -> bool:
    """Whether the rows run on without a break through each of the zone's clock changes."""
    instants = np.unique(begin[has_value & np.isfinite(begin)])
    at_change = np.diff(to_wall(instants, zone) - instants) != 0
    steps = np.diff(instants)
    is_seen = steps[at_change] <= min(_usual_step(walls), HOUR)
    return bool(is_seen.any() and is_seen.mean() >= 0.5)


def _durations(begin: Floats, ranges: Floats, step: float, is_ending: bool) -> Floats:
    """Each row lasts until the next, unless that is later than the file's resolution there."""
    gaps = np.diff(begin, prepend=-np.inf) if is_ending else np.diff(begin, append=np.inf)
    if np.isfinite(ranges).all() and step <= DAY:
        ranges = np.where(ranges % 300 >= 240, np.ceil(ranges / 300) * 300, ranges)  # 00:00 - 00:59
        # A range that spans a clock change is an hour too long or too short on the wall.
        goes_back = (ranges <= 0) & (ranges > -HOUR) & (gaps <= HOUR)
        return np.minimum(np.where(goes_back, ranges + HOUR, (ranges - 1) % DAY + 1), gaps)
    runs = pd.Series(gaps).groupby(np.cumsum(gaps != np.roll(gaps, 1))).transform("size")
    steady = pd.Series(gaps).where(runs >= _STEADY_ROWS).ffill().bfill().fillna(step).to_numpy()
    return np.where(gaps <= 1.1 * steady, gaps, steady)
