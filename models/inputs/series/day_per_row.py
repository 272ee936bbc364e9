"""Series with a row for each day and a column for each interval, as meter exports have."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..tables.reader import Table

_INTERVAL = re.compile(r"(?:he?|hour|hr)?[ _]?(\d{1,3}|\d\d?:\d\d(?::\d\d)?(?: ?- ?\d\d?:\d\d)?)")
_FEWEST_INTERVALS = 23


def as_long(table: Table) -> Table:
    """A row for each interval, with the columns `hour` and `value`. Others stay as they are."""
    labels = {h: found[1] for h in table.columns if (found := _INTERVAL.fullmatch(h.lower()))}
    others = [header for header in table.columns if header not in labels]
    if len(labels) < _FEWEST_INTERVALS or not others:
        return table
    days, intervals = np.divmod(np.arange(len(table) * len(labels)), len(labels))
    values = pa.concat_arrays([table.text(header) for header in labels])
    long = replace(table, columns={header: table.columns[header] for header in others}).take(days)
    long.columns["hour"] = pa.array(labels.values(), pa.large_string()).take(intervals)
    long.columns["value"] = values.take(intervals * len(table) + days)
    # A 25th column is blank on all days but one.
    is_spare = np.array([label == "25" for label in labels.values()])[intervals]
    long = long.take(~(is_spare & (long.text("value").to_numpy(zero_copy_only=False) == "")))
    for header in [h for h in others if re.search(r"(?i)total|sum|mean|average|min|max", h)]:
        del long.columns[header]
    return long
