"""From the fields of stamps to days, with the order of day and month settled or refused."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.errors import InputError
from ..reference_keys import DateOrder
from ..tables.reader import Table
from .stamp_fields import Stamps
from .zones import DAY, spelt

TYPICAL_YEAR = 2001  # for dates without a year
LEAP_YEAR = 2004
LONG_BREAK_DAYS = 20  # a day taken for a month moves a date by 27 days or more

_FIRST_YEAR, _LAST_YEAR = 1900, 2200
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(float)
)

Flaws = Callable[[list[Floats]], float]
"""How much is wrong with a reading of the date columns, such as stays that last a month."""


def read_dates(
    table: Table, columns: Mapping[str, Stamps], order: DateOrder | None, flaws: Flaws
) -> list[Floats]:
    """The midnight of each cell in each column, by header. One order holds for all columns."""
    swap = order == "swapped"
    if order in (None, "swapped"):
        settled = _settled_order(table, columns, flaws, swap)
    else:
        settled = str(order)
    dates = [_midnights(stamps, settled, swap) for stamps in columns.values()]
    if order is None:
        _refuse_if_swapped(table, columns, settled, dates, flaws)
    elif not swap:
        _require_order_fits(table, columns, dates, settled)
    return dates


def _midnights(stamps: Stamps, order: str, swap: bool = False) -> Floats:
    year, month, day = stamps.year, stamps.month, stamps.day
    if order == "dmy":
        month, day = _exchanged(stamps.is_unordered, month, day)
    elif order == "ymd":  # 24-01-31
        short = stamps.is_unordered
        year, month, day = np.where(short, [month + 2000, day, year % 100], [year, month, day])
    if swap:
        month, day = _exchanged(day <= 12, month, day)
    if (no_year := np.isnan(year) & stamps.has_date).any():
        has_leap_day = ((month == 2) & (day == 29)).any()
        year = np.where(no_year, LEAP_YEAR if has_leap_day else TYPICAL_YEAR, year)
    return days_from(year, month, day) * DAY


def days_from(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days since 1970, NaN where there is no such date."""
    is_valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    months = np.where(is_valid, (year - _FIRST_YEAR) * 12 + month - 1, 0).astype(np.intp)
    days = _MONTH_STARTS[months] + day - 1
    return np.where(is_valid & (day >= 1) & (days < _MONTH_STARTS[months + 1]), days, np.nan)


def _exchanged(where: Bools, month: Floats, day: Floats) -> tuple[Floats, Floats]:
    return np.where(where, day, month), np.where(where, month, day)


def _example(table: Table, columns: Mapping[str, Stamps], test: Callable[[Stamps], Bools]) -> str:
    for header, stamps in columns.items():
        if (found := test(stamps)).any():
            return table.cell(header, int(np.argmax(found)))
    return ""


def _settled_order(table: Table, columns: Mapping[str, Stamps], flaws: Flaws, swap: bool) -> str:
    day_first = _example(table, columns, lambda s: s.is_unordered & (s.month > 12) & (s.day <= 12))
    month_first = _example(
        table, columns, lambda s: s.is_unordered & (s.day > 12) & (s.month <= 12)
    )
    if day_first and month_first:
        raise InputError(
            f"{day_first}, but in {month_first.removeprefix(f'{table.name}, ')}: "
            "write all dates in one order of day and month."
        )
    if day_first or month_first:
        return "dmy" if day_first else "mdy"
    doubtful = _example(
        table, columns, lambda s: s.is_unordered & ~s.is_dotted & (s.day != s.month)
    )
    if not doubtful:
        return "dmy"
    by_order = {
        order: flaws([_midnights(stamps, order, swap) for stamps in columns.values()])
        for order in ("dmy", "mdy")
    }
    best, worst = sorted(by_order, key=by_order.__getitem__)
    if 2 * by_order[best] >= by_order[worst]:
        raise InputError(
            f'{doubtful}, where day or month may come first: set `date_order` to "dmy" or "mdy".'
        )
    table.notes.append(
        f"{table.name}: no date shows whether day or month comes first; took {best}, which "
        "alone fits (`date_order` settles it)."
    )
    return best


def _refuse_if_swapped(
    table: Table, columns: Mapping[str, Stamps], order: str, dates: list[Floats], flaws: Flaws
) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest."""
    first = next(iter(columns.values()))
    breaks = _breaks(dates[0])
    if not breaks:
        return
    swapped = [_midnights(stamps, order, swap=True) for stamps in columns.values()]
    is_closer = _breaks(swapped[0]) + 2 <= breaks and 2 * _breaks(swapped[0]) < breaks
    is_sounder = _breaks(swapped[0]) < breaks and 2 * flaws(swapped) + 1 < flaws(dates)
    if not (is_closer or is_sounder):
        return
    position = int(np.nanargmax(np.abs(swapped[0] - dates[0])))
    as_written = order if first.is_unordered.any() else "ymd"
    raise InputError(
        f"{table.cell(next(iter(columns)), position)}, but the dates fit together only if that "
        f"means {spelt(swapped[0][position], '%d %B')}, as when a spreadsheet has swapped day and "
        f'month: set `date_order` to "swapped" to swap them back, or to "{as_written}" to read '
        "them as written."
    )


def _require_order_fits(
    table: Table, columns: Mapping[str, Stamps], dates: Sequence[Floats], order: str
) -> None:
    for (header, stamps), midnights in zip(columns.items(), dates, strict=True):
        other = _midnights(stamps, "mdy" if order == "dmy" else "dmy")
        if (misfit := np.isnan(midnights) & np.isfinite(other)).any():
            cell = table.cell(header, int(np.argmax(misfit)))
            raise InputError(f"{cell}, which is no date in the order {order}: change `date_order`.")


def _breaks(midnights: Floats) -> int:
    """How often the dates pause for weeks."""
    days = (midnights[np.isfinite(midnights)] // DAY).astype(np.intp)
    if not len(days):
        return 0
    present = np.flatnonzero(np.bincount(days - days.min()))
    return int((np.diff(present) > LONG_BREAK_DAYS).sum())
