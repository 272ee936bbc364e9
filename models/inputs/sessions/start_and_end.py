"""When each row of a session log or trip table begins and ends."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core.arrays import Bools, Floats
from ...core.errors import InputError, listing
from ..reference_keys import TableReference
from ..tables.numerals import matches
from ..tables.reader import Table, squeezed
from ..tables.table_layout import MISSING
from ..times.date_order import LONG_BREAK_DAYS, read_dates
from ..times.stamp_fields import Stamps, parse_stamps
from ..times.zones import (
    DAY,
    HOUR,
    named_zone,
    offset_seconds,
    to_nearest_instants,
    zone_in_header,
    zone_of_offsets,
)
from .column_roles import time_kind


@dataclass(frozen=True)
class Spans:
    begin: Floats
    end: Floats
    are_instants: bool
    """Otherwise they are wall times, as written."""
    local_zone: tzinfo | None
    """`timezone`, or else the zone that the file names, unless that is UTC."""


def with_date_column(table: Table, headers: tuple[str, ...]) -> tuple[str, ...]:
    """A time of day together with the table's one date column, if it has one."""
    sample = table.sample()
    if len(headers) > 1 or time_kind(sample, headers[0]) != "time":
        return headers
    named = [h for h in table.columns if re.search(r"dat[eou]|day|tag|fecha", squeezed(h))]
    dates = [header for header in named if time_kind(sample, header) == "date"]
    return (*dates[:1], *headers)


def read_spans(
    table: Table, begin: tuple[str, ...], end: tuple[str, ...], keys: TableReference, kept: Bools
) -> Spans:
    """`begin` has a date. `end` may lack one, or be empty. `kept` rows decide the zone."""
    stamps = {header: parse_stamps(table.text(header)) for header in (*begin, *end)}
    dated = {h[0]: stamps[h[0]] for h in (begin, end) if h and stamps[h[0]].has_date.any()}
    if begin[0] not in dated or not np.isfinite(stamps[begin[0]].year).any():
        raise InputError(f"{table.cell(begin[0], 0)}, which is no date with a year.")
    seconds = [_time_of_day(table, headers, stamps) for headers in (begin, end) if headers]

    def flaws(dates: list[Floats]) -> float:
        if len(dates) < 2:
            return 0.0
        stays = dates[1] - dates[0]
        return float(((stays < 0) | (stays > LONG_BREAK_DAYS * DAY)).sum())

    dates = read_dates(table, dated, keys.date_order, flaws)
    walls = [dates[0] + seconds[0], np.full(len(table), np.nan)]
    if len(dates) > 1:
        walls[1] = dates[1] + seconds[1]
    elif end:
        walls[1] = walls[0] + (seconds[1] - seconds[0]) % DAY
    offsets = [stamps[(headers or begin)[-1]].offset for headers in (begin, end)]
    return _in_zone(table, walls, offsets, begin, keys, kept)


def _time_of_day(table: Table, headers: tuple[str, ...], stamps: dict[str, Stamps]) -> Floats:
    last = stamps[headers[-1]]
    if len(headers) > 1 and not last.has_time.any():
        return clock_seconds(table, headers[-1])
    if len(headers) == 1 and not last.has_time.any() and last.has_date.any():
        raise InputError(
            f"{table.cell(headers[0], 0)}, a date without a time: in `columns`, give it with its "
            f'time column, as in ["{headers[0]}", "Time"].'
        )
    # Spreadsheets leave out a time of midnight.
    return np.where(last.has_date, np.nan_to_num(last.seconds), last.seconds)


def clock_seconds(table: Table, header: str) -> Floats:
    """Times of day: `08:30`, or as numbers 830, 8.5 or a spreadsheet's share of a day."""
    stamps = parse_stamps(table.text(header))
    if stamps.has_time.any() and not stamps.is_number.any():
        return stamps.seconds
    numbers = table.numbers(header).values
    numbers = np.where(numbers < 0, np.nan, numbers)  # surveys code a missing answer as -9
    largest, words = np.nanmax(numbers, initial=0), squeezed(header)
    is_dotted = largest > 1 and matches(table.text(header), r"^(\d\d?[.,][0-5]\d|-\d+)?$").all()
    if is_dotted and not re.search("hour|decimal", words):
        table.notes.append(f"{table.name}: {header} was read as hours.minutes, so 7.30 is 07:30.")
        return numbers // 1 * HOUR + np.round(numbers % 1 * 100) * 60
    if "hhmm" in words or (largest > 48 and "min" not in words):
        is_valid = (numbers % 100 < 60) & (numbers < 4800)
        if (np.isfinite(numbers) & ~is_valid).sum() > 0.1 * len(table):
            cell = table.cell(header, int(np.argmax(np.isfinite(numbers) & ~is_valid)))
            raise InputError(f"{cell}, which is no time: write times of day as 08:30 or 830.")
        return np.where(is_valid, numbers // 100 * HOUR + numbers % 100 * 60, np.nan)
    unit = 60 if "min" in words else DAY if largest <= 1 else HOUR
    return np.where(numbers * unit < 2 * DAY, np.round(numbers * unit), np.nan)


def _in_zone(
    table: Table,
    walls: list[Floats],
    offsets: list[Floats],
    headers: tuple[str, ...],
    keys: TableReference,
    kept: Bools,
) -> Spans:
    wanted = named_zone(keys.timezone or "")
    labelled, is_utc = _zone_column(table, kept)
    written = named_zone(keys.file_timezone or "") or zone_in_header(headers[-1])
    written = written or zone_in_header(headers[0]) or labelled
    offsets = [np.where(is_utc & np.isnan(offset), 0, offset) for offset in offsets]
    shown = zone_of_offsets((walls[0] - offsets[0])[kept], offsets[0][kept])
    has_offsets = bool(np.isfinite(offsets[0]).any())
    local = next((z for z in (labelled, shown, written) if z not in (None, UTC)), None)
    if written is None and not has_offsets:
        return Spans(walls[0], walls[1], False, wanted)
    for wall, offset in zip(walls, offsets, strict=True):
        is_bare = np.isnan(offset)
        wall[is_bare] = to_nearest_instants(wall[is_bare], written or shown or wanted or UTC)
        wall[~is_bare] -= offset[~is_bare]
    return Spans(walls[0], walls[1], True, wanted or local)


def _zone_column(table: Table, kept: Bools) -> tuple[tzinfo | None, Bools]:
    """The zone that a column names, such as America/Denver or MST and MDT, and its UTC rows."""
    headers = [h for h in table.columns if re.search(r"timezone|^tz|tz$|zeitzone", squeezed(h))]
    if not headers:
        return None, np.zeros(len(table), dtype=bool)
    header = next((h for h in headers if "start" in h.lower()), headers[0])
    column = table.text(header)
    labels = [c for c in column.filter(kept).unique().to_pylist() if c.lower() not in MISSING]
    zones = {label: zone for label in labels if (zone := named_zone(label))}
    in_utc = [label for label, zone in zones.items() if zone is UTC]
    is_utc = np.asarray(pc.is_in(column, pa.array(in_utc, column.type)))
    local = [zone for zone in zones.values() if zone is not UTC]
    # MDT names the whole clock of Denver, and MST beside it is that clock's winter.
    with_summer = {zone for zone in local if zone.utcoffset(None) is None}
    hours = [seconds for label in zones.keys() - in_utc if (seconds := offset_seconds(label))]
    if len(with_summer) > 1 or (hours and np.ptp(hours) > HOUR):
        remedy = f'keep one with `site`, or with `where = {{ "{header}" = "{labels[0]}" }}`'
        raise InputError(f"{table.name} spans the time zones {listing(labels)}: {remedy}.")
    return next(iter(with_summer), local[0] if local else None), is_utc
