"""Dates and times as text, split into their fields.

A column of a million stamps has only a few *shapes*, such as `00/00/0000 00:00`. Each shape is
matched once, and the digits of all its rows are then read by position. That is as fast as one
fixed format, yet rows may differ, and day and month are left for the caller to settle.
"""

import re
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...core.arrays import Bools, Floats
from .zones import DAY, HOUR, OFFSET_HOURS

_MONTHS = (
    *("jan|jän|ene|gen", "f[eé][bv]", "m[aä]r|mrt|mrz|maa", "a[pbv]r", "ma[yijg]|mei", "jun|juin"),
    *("jul|juil", "aug|ago|ao[uû]", "se[pt]", "o[ckt]t", "nov", "d[eéi][csz]"),
)
_NAME, _YEAR = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?P<year>0000|00)(?![0:])"
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>0000)[-/.年]\s?(?P<month>00?)[-/.月]\s?(?P<day>00?)(?!0)[日.]?",
        rf"(?P<first>00?)(?P<mark>[-/.])\s?(?P<second>00?)(?P=mark)\s?{_YEAR}",
        rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-\s/]*{_NAME}(?:[-\s/,]*{_YEAR})?",
        rf"{_NAME}[-\s]+(?P<day>00?)(?!0)(?:st|nd|rd|th)?(?:[-\s,]+{_YEAR})?",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=$|[^0.,]|0000$|000000$)",
        r"(?P<first>00?)(?P<mark>/)(?P<second>00?)(?=\s|$)",
    )
]
_HALF = r"\s*(?P<half>[ap])\.?\s?m\b\.?"
_TIMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<hour>00?)[:h](?P<minute>00)(?::(?P<second_>00)(?:[.,]0+)?)?(?:{_HALF})?(?: Uhr)?",
        rf"(?P<hour>00?){_HALF}",
        r"(?<=.)(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second_>00))?(?!0)",
        r"(?<=.)(?P<hour>00)(?P<minute>00)(?P<second_>00)?(?!0)",
        r"(?<=.)(?P<hour>00?)(?![0.,])|(?P<bare>00?)(?=\s*[-–]\s*00?$)",
    )
]
_ZONE = re.compile(
    r"\s*\(?(?:(?:UTC|GMT)?(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?![0:./-])"
    rf"|(?P<zone>{'|'.join(OFFSET_HOURS)})\b)\)?(?:\[[\w/]+\])?"
    r"(?(sign)(?:\s\((?:(?! - ).)*\)$)?)"  # JavaScript adds the zone's name, in any language
)
_LATE_YEAR = re.compile(r"\s(?P<year>0000)$")  # Wed May 16 07:04:00 CEST 2018
_BEFORE_TIME = re.compile(r"(?:T|:|_|,?\s+(?:at\s|kl\.?\s)?)?")
_RANGE_MARK = re.compile(r"\s*(?:[-–—/~]|to|bis)\s*")
_SERIAL = re.compile(r"(?P<serial>00000)(?:[.,](?P<fraction>0{1,12})0*)?")
_EPOCH = re.compile(r"(?:/Date\()?(?P<epoch>0{10})(?:000|\.0+)?(?:(?:[+-]0000)?\)/)?")
_SERIAL_OF_1970 = 25_569
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


@dataclass(frozen=True)
class Stamps:
    """The fields of each cell, NaN where it has none or cannot be read."""

    year: Floats
    month: Floats
    day: Floats
    seconds: Floats
    """Since midnight, up to and including 24:00."""
    offset: Floats
    """Seconds ahead of UTC."""
    end_seconds: Floats
    """Time of day at which a range such as `00:00 - 01:00` ends."""
    is_unordered: Bools
    """Written like 01/02/2024. `month` then holds the first number and `day` the second."""
    is_dotted: Bools
    """Written like 01.02.2024, which no locale writes with the month first."""
    is_number: Bools
    """A spreadsheet's serial number, Unix time or `20240131`, which could also be a quantity."""

    @property
    def has_date(self) -> Bools:
        return np.isfinite(self.day)

    @property
    def has_time(self) -> Bools:
        return np.isfinite(self.seconds)


def parse_stamps(text: pa.Array) -> Stamps:
    """`text` is a `large_string` array without nulls."""
    count = len(text)
    stamps = Stamps(
        *(np.full(count, np.nan) if f.type is Floats else np.zeros(count, bool) for f in _FIELDS)
    )
    _, offsets, characters = text.buffers()
    if not count or characters is None:
        return stamps
    masked = pa.py_buffer(characters.to_pybytes().translate(_DIGITS_AS_ZERO))
    shapes = pa.Array.from_buffers(text.type, count, [None, offsets, masked], offset=text.offset)
    shapes = shapes.dictionary_encode()
    codes = shapes.indices.to_numpy()
    starts = np.frombuffer(offsets, np.int64, count, text.offset * 8)
    digits = np.frombuffer(characters, np.uint8)
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))
    for shape, rows in zip(shapes.dictionary.to_pylist(), np.split(order, ends[:-1]), strict=True):
        if len(shape) <= 100 and any(parts := _parts(shape)):
            _fill(stamps, rows, [_Part(match, digits, starts[rows]) for match in parts if match])
    return stamps


_FIELDS = fields(Stamps)


@dataclass(frozen=True)
class _Part:
    """A pattern's match in a shape, and the rows of that shape."""

    match: re.Match[str]
    digits: NDArray[np.uint8]
    starts: NDArray[np.int64]

    def word(self, group: str) -> str:
        return self.match.groupdict().get(group) or ""

    def number(self, group: str) -> Floats:
        total = np.zeros(len(self.starts))
        if self.word(group):
            begin = len(self.match.string[: self.match.start(group)].encode())
            for place in range(begin, begin + len(self.word(group))):
                total *= 10
                total += self.digits[place:][self.starts] - np.uint8(ord("0"))
        return total


def _parts(shape: str) -> list[re.Match[str] | None]:
    """The date, time and zone of a shape, and a range's closing time. Nothing if it is no stamp."""
    if number := _SERIAL.fullmatch(shape) or _EPOCH.fullmatch(shape):
        return [number]
    parts, position = _one_stamp(shape, 0)
    if parts[0] and parts[1] and (year := _LATE_YEAR.match(shape, position)):
        return [] if parts[0].groupdict().get("year") else [*parts, year]
    if position and (mark := _RANGE_MARK.match(shape, position)):
        (_, closing_time, _), position = _one_stamp(shape, mark.end())
        return (
            [*parts, closing_time] if closing_time and parts[1] and position == len(shape) else []
        )
    return parts if position == len(shape) else []


def _one_stamp(shape: str, position: int) -> tuple[list[re.Match[str] | None], int]:
    if weekday := _WEEKDAY.match(shape, position):
        position = weekday.end()
    dates = (pattern.match(shape, position) for pattern in _DATES)
    date = next((d for d in dates if d and _month(d.groupdict().get("name") or "jan")), None)
    begin = position = date.end() if date else position
    if date and (gap := _BEFORE_TIME.match(shape, position)):
        begin = gap.end()
    time = next(filter(None, (pattern.match(shape, begin) for pattern in _TIMES)), None)
    zone = _ZONE.match(shape, time.end()) if time else None
    if zone and zone["sign"] == "-" and not date:
        zone = None  # 00:00-01:00 is a range
    last = zone or time
    return [date, time, zone], last.end() if last else position


def _month(name: str) -> int:
    found = (i for i, month in enumerate(_MONTHS, 1) if re.match(month, name, re.IGNORECASE))
    return next(found, 0)


def _fill(stamps: Stamps, rows: NDArray[np.intp], parts: list[_Part]) -> None:
    stamps.is_number[rows] = not parts[0].match.string.strip("0.,") and not parts[0].word("mark")
    times = [stamps.seconds, stamps.end_seconds]
    for part in parts:
        if part.word("serial") or part.word("epoch"):
            _fill_from_number(stamps, rows, part)
        elif part.word("day") or part.word("first"):
            _fill_date(stamps, rows, part)
        elif part.word("year"):
            stamps.year[rows] = part.number("year")
        elif part.word("zone"):
            stamps.offset[rows] = OFFSET_HOURS[part.word("zone")] * HOUR
        elif part.word("sign"):
            size = part.number("zone_hour") * HOUR + part.number("zone_minute") * 60
            stamps.offset[rows] = size if part.word("sign") == "+" else -size
        else:
            seconds = _seconds(part)
            times.pop(0)[rows] = seconds
            stamps.day[rows[np.isnan(seconds)]] = np.nan  # 25:61 must not pass for midnight


def _fill_date(stamps: Stamps, rows: NDArray[np.intp], part: _Part) -> None:
    if part.word("year"):
        year = part.number("year")
        stamps.year[rows] = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
    stamps.month[rows] = part.number("month") + part.number("first") + _month(part.word("name"))
    stamps.day[rows] = part.number("day") + part.number("second")
    stamps.is_unordered[rows] = bool(part.word("first"))
    stamps.is_dotted[rows] = part.word("mark") == "."


def _fill_from_number(stamps: Stamps, rows: NDArray[np.intp], part: _Part) -> None:
    if part.word("epoch"):
        seconds = part.number("epoch")
        stamps.offset[rows] = 0
    else:
        fraction = part.number("fraction") / 10 ** len(part.word("fraction"))
        exact = (part.number("serial") - _SERIAL_OF_1970 + fraction) * DAY
        # Five decimals of a day are 0.9 s, so times so near a whole minute are that minute.
        slack = np.clip(0.51 * DAY / 10 ** len(part.word("fraction")), 0.5, 30)
        minute = np.round(exact / 60) * 60
        seconds = np.where(np.abs(exact - minute) <= slack, minute, np.round(exact))
    days = (seconds // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    stamps.year[rows] = months.astype(int) // 12 + 1970
    stamps.month[rows] = months.astype(int) % 12 + 1
    stamps.day[rows] = (days - months).astype(int) + 1
    stamps.seconds[rows] = seconds % DAY


def _seconds(part: _Part) -> Floats:
    hour = part.number("hour") + part.number("bare")
    minute, second = part.number("minute"), part.number("second_")
    is_valid = (minute < 60) & (second <= 60)
    if half := part.word("half"):
        is_valid &= hour <= 12
        hour = hour % 12 + (12 if half in "pP" else 0)
    seconds = hour * HOUR + minute * 60 + second
    return np.where(is_valid & (seconds <= DAY), seconds, np.nan)
