"""Tables of trips: a travel survey in the style of NHTS, or vehicle, start, end and distance."""

import re
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.errors import InputError
from ..reference_keys import TripsReference
from ..tables.numerals import matches
from ..tables.reader import Table, words_of
from ..times.zones import DAY, spelt, to_wall
from .column_roles import Columns, Role, described, only_column, recognise, require_roles, time_kind
from .log_values import sampled_numbers
from .start_and_end import clock_seconds, read_spans, with_date_column
from .stays_in_horizon import clock_times
from .unusable_rows import Screening, screen

_NOT_A_TIME = r"lat|lon|lng|soc\b|odo|place|location|zone|\bid\b|km|mile|weekend|purpose"
ROLES = {
    "vehicle": Role(
        "any", (r"^(vehicle|veh|car|ev|taxi|truck|bus) ?(id|no|nr|number|name)?$", r"^vin$|plate")
    ),
    "household": Role("any", (r"^(house|household|hh|h) ?(id|no|number)?$",)),
    "driver": Role("any", (r"^(drvr flg|is driver|driver flag)$",)),
    "start": Role(
        "value",
        (r"^start$", r"(start|strt|depart|begin).*time", r"start|depart|begin"),
        _NOT_A_TIME,
    ),
    "end": Role("value", (r"^end$", r"(\bend|arriv|stop).*time", r"\bend|arriv|stop"), _NOT_A_TIME),
    "distance_km": Role(
        "value",
        (r"^distance km$", r"vmt|vehicle (miles|km)", r"dist|miles?\b|km\b|kilomet|length|strecke"),
        r"total|annual|year|odo|speed|\bper\b|\bh(our|r)?$|range|district|wh\b|^gc|best",
    ),
}
_KM = {"km": 1.0, "mi": 1.609344, "m": 0.001}
_UNIT_WORDS = {"km": r"km\b|kilomet", "mi": r"miles?\b|\bmi\b|vmt", "m": r"\bm$|\bmet(er|re)s"}
_LONGEST_USUAL_KM = 1000
_NOT_THE_HOUSEHOLDS = 97  # NHTS codes a borrowed or hired vehicle so, and none at all below 0


@dataclass(frozen=True)
class TripLog:
    trips: pd.DataFrame
    """The usable rows' vehicle, start, end and distance_km, by position in the table."""
    columns: Columns
    distance_unit: str
    screening: Screening

    @property
    def description(self) -> str:
        roles = described(self.columns, ["vehicle", "start", "end", "distance_km"])
        return f"{roles} (in {self.distance_unit})"


def trip_columns(table: Table, given: Columns) -> Columns:
    """Times may be stamps, times of day, or numbers such as 830."""
    as_times = {name: replace(ROLES[name], content="time") for name in ("start", "end")}
    found = recognise(table, ROLES, {**recognise(table, as_times, given), **given})
    for role in ("start", "end"):
        if role in found and role not in given and not time_kind(table.sample(), found[role][0]):
            found[role] = found[role][:1]
    if "start" in found:
        found["start"] = with_date_column(table, found["start"])
    if "distance_km" in found and "distance_km" not in given:
        found["distance_km"] = tuple(h for h in found["distance_km"] if not _is_odometer(table, h))
        if not found["distance_km"]:
            del found["distance_km"]
    household = found.pop("household", ())
    if "vehicle" in found and "vehicle" not in given:
        found["vehicle"] = (*household, *found["vehicle"])
    return found


def read_trips(table: Table, keys: TripsReference) -> TripLog:
    columns = trip_columns(table, keys.columns)
    require_roles(table, columns, ["vehicle", "start", "end", "distance_km"])
    everything = np.ones(len(table), dtype=bool)
    vehicle = _vehicle_names(table, columns["vehicle"])
    if time_kind(table.sample(), columns["start"][0]) in ("stamp", "date"):
        spans = read_spans(table, columns["start"], columns["end"], keys, everything)
        start, end = spans.begin, spans.end
        if spans.are_instants:
            start = to_wall(start, spans.local_zone or UTC)
            if spans.local_zone is None:
                table.notes.append(f"{table.name} is in UTC: set `timezone` for local times.")
        duration = end - spans.begin
        days, which = np.unique(np.nan_to_num(start // DAY), return_inverse=True)
        if len(days) > 1:
            vehicle += np.array([spelt(d * DAY, " %Y-%m-%d") for d in days], dtype=object)[which]
            table.notes.append(f"{table.name}: each day on which a vehicle drove counts as one.")
    else:
        start, end = (clock_seconds(table, columns[role][-1]) for role in ("start", "end"))
        duration = (end - start) % DAY
    unit, distance_km = _distances(
        table, only_column(table, columns, "distance_km", keys.columns), keys
    )
    faults: dict[str, Bools] = {
        "no vehicle of its own": _lacks_vehicle(table, columns["vehicle"]),
        "as a passenger": _is_passenger(table, columns),
        "no start": np.isnan(start),
        "no end": np.isnan(end),
        "no distance": ~(distance_km >= 0),
        "end before start": duration < 0,
        "a day or longer": duration >= DAY,
    }
    screening = screen(table, everything, faults)
    if not screening.usable.any():
        raise InputError(f"{table.name}: {screening.summary}, so check `columns`.")
    usable = screening.usable
    trips = {
        "vehicle": vehicle[usable],
        "start": clock_times(start[usable] % DAY),
        # A trip of no minutes would be read as one that ends a day later.
        "end": clock_times((start + np.maximum(duration, 1))[usable] % DAY),
        "distance_km": distance_km[usable],
    }
    return TripLog(pd.DataFrame(trips, index=np.flatnonzero(usable)), columns, unit, screening)


def _is_odometer(table: Table, header: str) -> bool:
    values = sampled_numbers(table.sample(), header)
    in_km = re.search(r"km\b|kilomet|mile|\bmi\b", " ".join(words_of(header)))
    return bool(in_km and 2 * (values > _LONGEST_USUAL_KM).sum() > np.isfinite(values).sum())


def _vehicle_names(table: Table, headers: tuple[str, ...]) -> np.ndarray:
    parts = [
        table.text(h)
        .to_pandas()
        .str.normalize("NFKC")
        .str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
        for h in headers
    ]
    return np.array(parts[0].str.cat(parts[1:], sep="-") if parts[1:] else parts[0], dtype=object)


def _lacks_vehicle(table: Table, headers: tuple[str, ...]) -> Bools:
    codes = rf"-\d+|{_NOT_THE_HOUSEHOLDS}" if len(headers) > 1 else r"-\d+"
    return matches(table.text(headers[-1]), rf"^(({codes})([.,]0+)?)?$")


def _is_passenger(table: Table, columns: Columns) -> Bools:
    """A survey lists a shared trip once for each person in the car."""
    if "driver" not in columns:
        return np.zeros(len(table), dtype=bool)
    return ~matches(table.text(columns["driver"][0]), r"(?i)^(0*1([.,]0+)?|true|yes|y)$")


def _distances(table: Table, header: str, keys: TripsReference) -> tuple[str, Floats]:
    numbers = table.numbers(header)
    words = " ".join(numbers.units or words_of(header))
    stated = next((unit for unit, word in _UNIT_WORDS.items() if re.search(word, words)), None)
    unit = keys.distance_unit or stated
    if unit is None:
        if (numbers.values > 300).sum() > len(table) / 2:
            raise InputError(
                f"{table.name}: {header} states no unit and is too large for km, so set "
                '`distance_unit` to "m", "km" or "mi".'
            )
        table.notes.append(
            f"{table.name}: {header} states no unit, and was taken as km (`distance_unit` settles "
            "it)."
        )
    return unit or "km", numbers.values * _KM[unit or "km"]
