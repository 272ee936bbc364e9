"""One column of a table as values over time, with its unit."""

import datetime
import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Literal

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from ..reference_keys import HistoryReference
from ..tables.reader import Table, squeezed
from ..tables.table_layout import is_value
from ..times.zones import named_zone
from ..units import Unit, currency_in, parse_unit
from .day_per_row import as_long
from .row_intervals import Timeline, timeline
from .row_times import RowTimes, row_times

_WHOLESALE = re.compile(r"spot|dayahead|lmp|rrp|clearing")
_COUNTERS = re.compile(r"column1|index|slot|step|t|h|hours?|time|period|id|nr?|no")
_DEAREST_PER_KWH = {
    **dict.fromkeys(("", "EUR", "€", "USD", "$", "GBP", "£", "CHF", "AUD", "CAD", "NZD"), 5),
    **dict.fromkeys(("DKK", "NOK", "SEK", "PLN"), 20),
}
_READINGS = re.compile(r"reading|register|cumul|counter|index|stand|total")


@dataclass(frozen=True)
class History:
    table: Table
    header: str
    values: Floats
    """In the table's order, and in the file's unit."""
    unit: Unit | None
    timeline: Timeline | None
    """None for a plain column."""
    calendar: Literal["dates", "year", "day"]
    """The file has full dates, a typical year without its number, or times of day only."""
    time_headers: list[str]
    local_zone: tzinfo | None
    """The clock by which days are cut: `timezone`, or else the file's own unless that is UTC."""

    @property
    def label(self) -> str:
        return f"{self.table.name}, {self.header}"


def read_history(table: Table, keys: HistoryReference, day: datetime.date | None) -> History:
    table = as_long(table) if keys.column in (None, "value") else table
    times = row_times(table, keys, day)
    header = table.header(keys.column) if keys.column else _only_numbers(table, times)
    numbers = table.numbers(header)
    if np.isnan(numbers.values).all():
        others = listing(value_columns(table, times)) or "none"
        raise InputError(f"{table.cell(header, 0)}, not a number; columns of numbers: {others}.")
    line = None if times is None else timeline(table, times, numbers.values, keys)
    own_zone = line.zone if line and line.zone is not UTC else None
    calendar: Literal["dates", "year", "day"] = "day"
    if times is not None and times.midnights is not None:
        calendar = "dates" if times.has_year else "year"
    history = History(
        table=table,
        header=header,
        values=numbers.values,
        unit=_stated_unit(table, header, keys, numbers.units),
        timeline=line,
        calendar=calendar,
        time_headers=times.headers if times else [],
        local_zone=named_zone(keys.timezone or "") or own_zone,
    )
    history = _without_running_total(history, keys.cumulative)
    return history if history.unit else _with_wholesale_unit(history)


def value_columns(table: Table, times: RowTimes | None) -> list[str]:
    """The columns of numbers, other than times and row counters."""
    sample = table.sample()
    found = []
    for header in table.columns:
        cells = [cell for cell in sample.text(header).to_pylist() if cell]
        if header in (times.headers if times else ()) or 2 * sum(map(is_value, cells)) <= len(
            cells
        ):
            continue
        if np.isfinite(sample.numbers(header).values).any():
            found.append(header)
    return [header for header in found if not _COUNTERS.fullmatch(squeezed(header))] or found


def _only_numbers(table: Table, times: RowTimes | None) -> str:
    found = value_columns(table, times)
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{table.name} has no column of numbers: check `separator` and `sheet`.")
    raise InputError(
        f"{table.name} has several series: set `column` to one of {listing(found, 20)}."
    )


def _stated_unit(
    table: Table, header: str, keys: HistoryReference, in_cells: frozenset[str]
) -> Unit | None:
    """From the key, the cells, the header, a column of units, or else the title."""
    in_column = [
        cells[0].as_py()
        for other in table.columns
        if re.fullmatch(r"(price|measure)?(units?|einheit|uom|enhet)", squeezed(other))
        and len(cells := table.text(other).unique()) == 1
    ]
    for text in (keys.unit or "", *in_cells, header, *in_column):
        if unit := parse_unit(text):
            # "Price (MWh)" is a price per MWh.
            is_price = unit.quantity == "energy" and re.search(
                r"(?i)price|pr(ei|i|ij)s|prix", header
            )
            return parse_unit(f"{currency_in(header)}/{unit.label}") if is_price else unit
    if re.search(r"[\[(].*[\])]", header):  # a unit of its own, such as (m/s)
        return None
    # Only a title such as "Prices in EUR/MWh" counts, and not "System size (kW) 8".
    in_title = {parse_unit(line) for line in table.title_lines if not re.search(r"\s[\d.]+$", line)}
    in_title.discard(None)
    return in_title.pop() if len(in_title) == 1 else None


def _without_running_total(history: History, cumulative: bool | None) -> History:
    line = history.timeline
    if line is None and cumulative:
        raise InputError(f"{history.table.name} has no times, which `cumulative` needs.")
    if line is None or cumulative is False:
        return history
    steps = np.diff(history.values[line.positions], append=np.nan)
    if cumulative:
        is_next = np.diff(line.begin, append=np.inf) == line.seconds
        values = np.full(len(history.values), np.nan)
        values[line.positions] = np.where(is_next & (steps >= 0), steps, np.nan)
        return replace(history, values=values)
    only_rises = (steps > 0).sum() >= 12 and not (steps < 0).any()
    is_energy = history.unit is not None and history.unit.quantity == "energy"
    if only_rises and is_energy and _READINGS.search(squeezed(history.header)):
        raise InputError(
            f"{history.label} never falls, like a meter's running total: set `cumulative` to true "
            "to take its differences, or else to false."
        )
    if only_rises and is_energy:
        history.table.notes.append(
            f"{history.label} never falls: if it is a running total, set `cumulative = true`."
        )
    return history


def _with_wholesale_unit(history: History) -> History:
    """Exchanges often leave the unit out. Their prices are per MWh, as their size confirms."""
    currency, header = currency_in(history.header), squeezed(history.header)
    is_wholesale = _WHOLESALE.search(header) or (currency and "price" in header)
    size = np.nanmedian(np.abs(history.values))
    if not (is_wholesale and size > _DEAREST_PER_KWH.get(currency.upper(), np.inf)):
        return history
    unit = parse_unit(f"{currency}/MWh")
    history.table.notes.append(
        f"{history.label} states no unit, and was taken as a wholesale price per MWh (`unit` "
        "settles it)."
    )
    return replace(history, unit=unit)
