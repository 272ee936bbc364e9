"""Which columns of a series tell the time, and the time that they give each row."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pyarrow.compute as pc

from ...core.arrays import Floats
from ...core.errors import InputError
from ..reference_keys import HistoryReference
from ..tables.numerals import matches, parse_numbers
from ..tables.reader import Table, squeezed, words_of
from ..times.date_order import LEAP_YEAR, LONG_BREAK_DAYS, TYPICAL_YEAR, days_from, read_dates
from ..times.stamp_fields import Stamps, parse_stamps
from ..times.zones import DAY, HOUR, midnight, zone_in_header

_TIME_WORDS = re.compile(
    r"time|hour|date|dat[ou]|zeit|stamp|fecha|tijd|^tid|^ts$|^index$|mtu|utc|start"
)
_COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?$"
_END_WORDS = frozenset({"end", "ending", "he", "to", "until", "bis", "ende", "stop", "til"})
_PARTS = {
    "year": r"year|yr|jahr|år|año|jaar",
    "month": r"month|mo|mon|monat|måned|mes|maand",
    "day": r"day|dy|tag|dag|d[ií]a",
    "minute": r"minutes?|min",
    "hour": r"(delivery|opr|trading|settlement)?(hours?|hr|he|h|stunde|hora|ora|heure|uur|time)"
    r"(ending|beginning|ofday)?\d*(utc|cet|[ecmp][sp]t)?",
    "period": r"(settlement|trading|delivery)?(period[eo]?|sp|ptu|isp|interval)",
}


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
    is_ending: bool
    """A header says that times mark the end of their interval."""
    period_seconds: float | None = None
    """Rows are numbered within the day, from 1, in periods of this length."""


def row_times(table: Table, keys: HistoryReference, day: object = None) -> RowTimes | None:
    """None if the table has no times. `day` helps to tell day from month."""
    headers = [table.header(typed) for typed in keys.time_column] or list(table.columns)
    dated, timed = _stamp_columns(table, headers, bool(keys.time_column))
    parts = {
        part: header
        for part, pattern in _PARTS.items()
        for header in reversed(headers)
        if re.fullmatch(pattern, squeezed(header)) and header not in (*dated, *timed)
        if _is_count(table, header)
    }
    if dated:
        times = _from_stamps(table, dated, keys, day)
    elif {"month", "day"} <= parts.keys():
        times = _from_parts(table, parts)
    elif timed or ("hour" in parts and (keys.time_column or _is_clock(table, parts["hour"]))):
        nothing = np.full(len(table), np.nan)
        times = RowTimes([], None, np.zeros(len(table)), nothing, nothing, None, False, False)
    elif keys.time_column:
        raise InputError(f"{table.cell(headers[0], 0)}, which is no date or time.")
    else:
        return None
    if np.nanmax(times.seconds, initial=0) > 0:
        return times
    return _with_time_of_day(table, times, timed, parts)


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


def _is_count(table: Table, header: str) -> bool:
    cells = [cell for cell in table.sample().text(header).to_pylist() if cell]
    counts = [cell for cell in cells if re.fullmatch(r"(?i)(he? ?)?\d{1,4}([.,]\d+)?", cell)]
    return len(counts) > 0.9 * len(cells)


def _counts(table: Table, header: str, most: int) -> Floats:
    bare = pc.replace_substring_regex(table.text(header), "^[hH][eE]? ?", "")  # H01, HE 1
    values = parse_numbers(bare, None, lambda at: "," if "," in bare[at].as_py() else ".").values
    return np.where((values >= 0) & (values <= most), values, np.nan)


def _is_clock(table: Table, header: str) -> bool:
    """Whether a lone column of hours tells the time of day, rather than counting the rows."""
    hours = _counts(table, header, 24)
    is_whole_day = np.ptp(hours) >= 23 and len(np.unique(hours)) == len(hours) >= 24
    passes_midnight = (np.diff(hours) == -23).sum() == 1 and len(hours) <= 24
    return bool(is_whole_day or passes_midnight)


def _is_ending(header: str) -> bool:
    return not _END_WORDS.isdisjoint(words_of(header)) or "hourending" in squeezed(header)


def _from_stamps(table: Table, dated: list[str], keys: HistoryReference, day: object) -> RowTimes:
    sample = table.sample()
    with_time = [h for h in dated if np.nanmax(parse_stamps(sample.text(h)).seconds, initial=0) > 0]
    beginnings = [h for h in with_time if not _is_ending(h)] or with_time or dated
    in_utc = [header for header in beginnings if str(zone_in_header(header)) == "UTC"]
    header = next((h for h in beginnings if h not in in_utc), beginnings[0])
    times = _one_column(table, header, keys, day)
    if in_utc and header not in in_utc and np.isnan(times.offset).all():
        # Local time beside UTC, as in HourDK and HourUTC: the pair gives the offset.
        offset = _walls(times) - _walls(_one_column(table, in_utc[0], keys, day))
        if len(np.unique(offset)) <= 3 and np.all(np.abs(offset) <= 14 * HOUR):
            times = replace(times, offset=offset, headers=[header, in_utc[0]])
    ends = [h for h in with_time if _is_ending(h) and h not in beginnings]
    if ends and zone_in_header(ends[0]) == times.zone:
        end_seconds = np.nan_to_num(parse_stamps(table.text(ends[0])).seconds)
        times = replace(times, end_seconds=end_seconds, headers=[*times.headers, ends[0]])
    return times


def _walls(times: RowTimes) -> Floats:
    return times.seconds + (0 if times.midnights is None else times.midnights)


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
        [header], midnights, seconds, end_seconds, offset, zone, has_year, _is_ending(header)
    )


def _filled_down(table: Table, header: str, midnights: Floats) -> Floats:
    """A date that stands only in its day's first row, as merged cells leave it."""
    is_blank = table.text(header).to_numpy(zero_copy_only=False) == ""
    return midnights[np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(table))))]


def _from_parts(table: Table, parts: dict[str, str]) -> RowTimes:
    named = {part: parts[part] for part in ("year", "month", "day") if part in parts}
    month, day = _counts(table, parts["month"], 12), _counts(table, parts["day"], 31)
    year = np.full(len(table), LEAP_YEAR if ((month == 2) & (day == 29)).any() else TYPICAL_YEAR)
    has_year = "year" in parts
    if has_year:
        stated = _counts(table, parts["year"], 9999)
        # A typical year is put together from months of different years.
        has_year = not (np.diff(stated)[np.diff(month) == 1] != 0).any()
        year = stated if has_year else year
    nothing, midnights = (
        np.full(len(table), np.nan),
        days_from(year // 1.0, month // 1, day // 1) * DAY,
    )
    zeros = np.zeros(len(table))
    return RowTimes([*named.values()], midnights, zeros, nothing, nothing, None, has_year, False)


def _with_time_of_day(
    table: Table, times: RowTimes, timed: list[str], parts: dict[str, str]
) -> RowTimes:
    if timed:
        return _with_clock(table, times, timed)
    header = parts.get("hour") or parts.get("period")
    if header is None:
        return times
    counts, zone = _counts(table, header, 2400), zone_in_header(header) or times.zone
    times = replace(times, headers=[*times.headers, header], zone=zone)
    if np.nanmax(counts, initial=0) >= 1200:  # 0030, 2330
        seconds = counts // 100 * HOUR + counts % 100 * 60
        return replace(times, seconds=seconds, is_ending=_is_ending(header))
    if (counts % 1 > 0).any():  # hours with decimals, or a spreadsheet's shares of a day
        seconds = np.round(counts * (DAY if np.nanmax(counts) <= 1 else HOUR) / 60) * 60
        return replace(times, seconds=seconds, is_ending=_is_ending(header))
    minutes = _counts(table, parts["minute"], 60) if "minute" in parts else None
    if minutes is not None or np.nanmin(counts, initial=1) == 0:
        seconds = counts * HOUR + (0 if minutes is None else minutes * 60)
        headers = [*times.headers, *([] if minutes is None else [parts["minute"]])]
        return replace(times, seconds=seconds, is_ending=_is_ending(header), headers=headers)
    most = np.nanmax(counts, initial=1)
    if most < 23 and not _is_ending(header):
        raise InputError(
            f"{table.name}: {header} has neither a 0 nor a whole day, so it may count from 0 or "
            "from 1: write it as times of day, such as 08:00."
        )
    period = DAY / min((24, 48, 96, 288), key=lambda periods: abs(periods - most))
    return replace(times, seconds=counts * period, is_ending=True, period_seconds=period)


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
        is_ending=_is_ending(timed[0]),
    )
