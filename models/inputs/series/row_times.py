"""Which columns of a series tell the time, and the time that they give each row."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core.arrays import Floats
from ...core.errors import InputError
from ..reference_keys import HistoryReference
from ..tables.numerals import matches
from ..tables.reader import Table
from ..times.date_order import LEAP_YEAR, LONG_BREAK_DAYS, TYPICAL_YEAR, days_from, read_dates
from ..times.stamp_fields import Stamps, parse_stamps
from ..times.zones import DAY, HOUR, midnight, zone_in_header
from .interval_ends import Marks, is_in_utc, marked_beside, marked_by
from .numbered_times import (
    HourParts,
    counts,
    date_parts,
    day_counter,
    day_times,
    headerless_periods,
    hour_parts,
    is_clock,
    named_parts,
    names_a_series,
    names_parts_of_hour,
)

_TIME_WORDS = re.compile(
    r"time|hour|date|dat[ou]|zeit|stamp|fecha|tijd|^tid|^ts$|^index$|mtu|utc|start"
)
_COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?$"


@dataclass(frozen=True)
class RowTimes:
    """Times as the file writes them, NaN in a row that has none."""

    headers: list[str]
    midnights: Floats | None
    """None if the file has times of day only."""
    seconds: Floats
    end_seconds: Floats
    offset: Floats
    zone: tzinfo | None
    """The zone that a header names."""
    has_year: bool
    marks: Marks
    """What the headers say that the times mark."""
    period_seconds: float | None = None
    """Rows are numbered within the day, from 1, in periods of this length."""
    hour_parts: HourParts | None = None
    """The times are hours, which a further column divides."""

    @property
    def walls(self) -> Floats:
        return self.seconds + (0 if self.midnights is None else self.midnights)


def row_times(table: Table, keys: HistoryReference, day: object = None) -> RowTimes | None:
    """None if the table has no times. `day` helps to tell day from month."""
    headers = [table.header(typed) for typed in keys.time_column] or list(table.columns)
    dated, timed = _stamp_columns(table, headers, bool(keys.time_column))
    others = [header for header in headers if header not in (*dated, *timed)]
    parts = named_parts(table, others)
    if not (dated or timed) and (counter := headerless_periods(table)):
        parts["period"] = counter
    if dated:
        times = _from_stamps(table, dated, keys, day)
    elif {"month", "day"} <= parts.keys():
        times = _from_parts(table, parts)
    elif found := date_parts(table, others):
        times = _from_unnamed_parts(table, found, keys, day)
    elif timed or _has_day_numbers(table, parts, keys):
        nothing = np.full(len(table), np.nan)
        times = RowTimes([], None, np.zeros(len(table)), nothing, nothing, None, False, None)
    elif keys.time_column:
        raise InputError(f"{table.cell(headers[0], 0)}, which is no date or time.")
    else:
        return None
    if np.nanmax(times.seconds, initial=0) > 0:
        times = _with_marks(table, times, times.headers[0], keys, day)
    elif timed:
        times = _with_marks(table, _with_clock(table, times, timed), timed[0], keys, day)
    else:
        times = _with_numbers(
            table, times, [h for h in others if h not in times.headers], parts, keys
        )
    return _with_hour_parts(table, times, keys)


def _has_day_numbers(table: Table, parts: dict[str, str], keys: HistoryReference) -> bool:
    """Whether numbers without a date tell the time of day, rather than count the slots."""
    if "hour" in parts:
        return bool(keys.time_column or keys.period_minutes) or is_clock(table, parts["hour"])
    return "period" in parts and (keys.period_minutes is not None or parts["period"].isdigit())


def _stamp_columns(table: Table, headers: list[str], is_named: bool) -> tuple[list[str], list[str]]:
    """Columns with dates, and those with only times of day. Beginnings come before ends."""
    sample = table.sample()
    dated, timed = [], []
    for header in sorted(headers, key=_is_ending):
        text = sample.text(header)
        stamps = parse_stamps(text)
        # A date may stand only in its day's first row, but then it stands in the very first.
        least = max(0.6 * sum(map(bool, text.to_pylist())), 1 if text[0].as_py() else len(text) / 3)
        is_about_time = (
            is_named or _TIME_WORDS.search(header.lower()) or matches(text, _COMPACT_DATE).all()
        )
        if stamps.is_number.any() and not (
            is_about_time or _counts_evenly(table.head(100), header)
        ):
            continue
        if stamps.has_date.sum() >= least:
            dated.append(header)
        elif stamps.has_time.sum() >= least:
            timed.append(header)
    return dated, timed


def _counts_evenly(sample: Table, header: str) -> bool:
    if header != next(iter(sample.columns)) or len(sample.columns) < 2 or len(sample) < 3:
        return False
    steps = np.diff(sample.numbers(header).values)
    return bool(np.mean(np.isclose(steps, np.median(steps), rtol=0.01) & (steps != 0)) > 0.9)


def _is_ending(header: str) -> bool:
    return marked_by(header) == "end"


def _from_stamps(table: Table, dated: list[str], keys: HistoryReference, day: object) -> RowTimes:
    sample = table.sample()
    with_time = [h for h in dated if np.nanmax(parse_stamps(sample.text(h)).seconds, initial=0) > 0]
    beginnings = [h for h in with_time if not _is_ending(h)] or with_time or dated
    in_utc = [header for header in beginnings if str(zone_in_header(header)) == "UTC"]
    header = next((h for h in beginnings if h not in in_utc), beginnings[0])
    times = _one_column(table, header, keys, day)
    if in_utc and header not in in_utc and np.isnan(times.offset).all():
        times = _with_offsets(times, _one_column(table, in_utc[0], keys, day))
    ends = [h for h in with_time if _is_ending(h) and h not in beginnings]
    if (
        ends
        and zone_in_header(ends[0]) == times.zone
        and is_in_utc(table, ends[0]) == is_in_utc(table, header)
    ):
        end_seconds = np.nan_to_num(parse_stamps(table.text(ends[0])).seconds)
        times = replace(times, end_seconds=end_seconds, headers=[*times.headers, ends[0]])
    return times


def _with_offsets(local: RowTimes, in_utc: RowTimes) -> RowTimes:
    """Local time beside UTC, as in HourDK and HourUTC: the pair gives the offset."""
    offset = local.walls - in_utc.walls
    if len(np.unique(offset)) <= 3 and np.all(np.abs(offset) <= 14 * HOUR):
        return replace(
            local, offset=offset, headers=list(dict.fromkeys([*local.headers, *in_utc.headers]))
        )
    return local


def _with_marks(
    table: Table, times: RowTimes, header: str, keys: HistoryReference, day: object
) -> RowTimes:
    """Times whose own header says nothing may repeat those of a column whose header does."""
    marks, twin = (times.marks, "") if times.marks else marked_beside(table, header, times.seconds)
    times = replace(times, marks=marks)
    if marks != "end" or not twin:
        return times
    table.notes.append(
        f"{table.name}: {header} agrees with {twin}, so each time was taken as the end of its "
        "interval (`stamps` settles it)."
    )
    headers = list(dict.fromkeys([*times.headers, twin]))
    times = replace(times, headers=headers, end_seconds=np.full(len(table), np.nan))
    has_dates = parse_stamps(table.head(9).text(twin)).has_date.any()
    if not has_dates or is_in_utc(table, header) == is_in_utc(table, twin):
        return times
    other = _one_column(table, twin, keys, day)
    local, in_utc = (times, other) if is_in_utc(table, twin) else (other, times)
    return _with_offsets(local, in_utc) if np.isnan(local.offset).all() else local


def _one_column(table: Table, header: str, keys: HistoryReference, day: object) -> RowTimes:
    stamps = parse_stamps(table.text(header))
    has_year = bool(np.isfinite(stamps.year).any())

    def flaws(dates: list[Floats]) -> float:
        days = np.unique(dates[0][np.isfinite(dates[0])])
        is_daily = 2 * len(days) > len(table)  # monthly figures are no sign of swapped dates
        lacks_day = has_year and day is not None and midnight(day) not in days  # type: ignore[arg-type]
        return float((np.diff(days) > LONG_BREAK_DAYS * DAY).sum() * (not is_daily) + lacks_day)

    (midnights,) = read_dates(table, {header: stamps}, keys.date_order, flaws)
    if np.nanmax(stamps.seconds, initial=0) == 0:
        midnights = _filled_down(table, header, midnights)
    offset, end_seconds = stamps.offset, stamps.end_seconds
    if len(np.unique(offset[offset < 0])) > 4:  # 2024-01-01 00:00-01:00 is a range
        offset, end_seconds = np.full(len(table), np.nan), -offset
    seconds, zone = np.nan_to_num(stamps.seconds), zone_in_header(header)
    return RowTimes(
        [header], midnights, seconds, end_seconds, offset, zone, has_year, marked_by(header)
    )


def _filled_down(table: Table, header: str, midnights: Floats) -> Floats:
    """A date that stands only in its day's first row, as merged cells leave it."""
    is_blank = table.text(header).to_numpy(zero_copy_only=False) == ""
    return midnights[np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(table))))]


def _from_parts(table: Table, parts: dict[str, str]) -> RowTimes:
    named = {part: parts[part] for part in ("year", "month", "day") if part in parts}
    month, day = counts(table, parts["month"], 12), counts(table, parts["day"], 31)
    year = np.full(len(table), LEAP_YEAR if ((month == 2) & (day == 29)).any() else TYPICAL_YEAR)
    has_year = "year" in parts
    if has_year:
        stated = counts(table, parts["year"], 9999)
        # A typical year is put together from months of different years.
        has_year = not (np.diff(stated)[np.diff(month) == 1] != 0).any()
        year = stated if has_year else year
    nothing, midnights = (
        np.full(len(table), np.nan),
        days_from(year // 1.0, month // 1, day // 1) * DAY,
    )
    zeros = np.zeros(len(table))
    return RowTimes([*named.values()], midnights, zeros, nothing, nothing, None, has_year, None)


def _from_unnamed_parts(
    table: Table, parts: dict[str, str], keys: HistoryReference, day: object
) -> RowTimes:
    headers = list(parts.values())
    table.notes.append(f"{table.name}: took columns {', '.join(headers)} for the date.")
    if list(parts)[-1] != "year":
        return _from_parts(table, parts)
    # Before the year, day and month may stand in either order, as in 01/02/2024.
    cells = [pc.replace_substring_regex(table.text(h), r"[.,]0+$", "") for h in headers]
    dates = pc.binary_join_element_wise(*cells, pa.scalar("/", pa.large_string()))
    joined = replace(table, columns={"the date": dates})
    return replace(_one_column(joined, "the date", keys, day), headers=headers)


def _with_numbers(
    table: Table, times: RowTimes, others: list[str], parts: dict[str, str], keys: HistoryReference
) -> RowTimes:
    """The time of day from the column that divides a day most finely, by name or by its values."""
    named = [parts[part] for part in ("hour", "period") if part in parts]
    sizes = {header: len(table.text(header).unique()) for header in named}
    if "hour" not in parts and max(sizes.values(), default=0) <= 12 and times.midnights is not None:
        # The last column is left for the values.
        possible = others if keys.time_column else others[:-1]
        possible = [h for h in possible if h != keys.column and not names_a_series(h)]
        if found := day_counter(table, possible, times.midnights):
            sizes[found] = len(table.text(found).unique())
    if not sizes:
        return times
    header = max(sizes, key=lambda h: sizes[h] if sizes[h] > 25 or h != parts.get("period") else 0)
    if header not in named:
        table.notes.append(
            f"{table.name}: column {header} counts through each day, so it is the time."
        )
    found_times = day_times(table, header, parts, times.midnights, keys)
    return replace(
        times,
        headers=[*times.headers, *found_times.headers],
        seconds=found_times.seconds,
        zone=zone_in_header(header) or times.zone,
        marks=found_times.marks,
        period_seconds=found_times.period_seconds,
    )


def _with_hour_parts(table: Table, times: RowTimes, keys: HistoryReference) -> RowTimes:
    """By its name, or as the numbers of four or twelve parts right after the hour's."""
    headers = list(table.columns)
    for parts in hour_parts(table, times.headers, times.walls):
        header = parts.header
        is_named = names_parts_of_hour(header) or header in map(table.header, keys.time_column)
        follows_hour = (
            len(times.headers) > 1 and headers[headers.index(header) - 1] == times.headers[-1]
        )
        is_usual = parts.length_seconds in (300, 900) and header != headers[-1]
        if not is_named and not (follows_hour and is_usual and not names_a_series(header)):
            continue
        if not is_named:
            table.notes.append(f"{table.name}: took column {header} for the parts of each hour.")
        seconds = np.where(np.isnan(parts.seconds), np.nan, times.seconds)
        return replace(times, headers=[*times.headers, header], seconds=seconds, hour_parts=parts)
    return times


def _with_clock(table: Table, times: RowTimes, timed: list[str]) -> RowTimes:
    stamps: Stamps = parse_stamps(table.text(timed[0]))
    ends = [header for header in timed[1:] if _is_ending(header)][:1]
    return replace(
        times,
        headers=[*times.headers, timed[0], *ends],
        seconds=stamps.seconds,
        end_seconds=parse_stamps(table.text(ends[0])).seconds if ends else stamps.end_seconds,
        offset=stamps.offset,
        zone=zone_in_header(timed[0]) or times.zone,
        marks=marked_by(timed[0]),
    )
