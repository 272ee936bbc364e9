import numpy as np
import pyarrow as pa
import pytest

from evgames.inputs.times.stamp_fields import parse_stamps
from evgames.inputs.units import parse_unit


def stamps_of(*cells):
    return parse_stamps(pa.array(cells, pa.large_string()))


@pytest.mark.parametrize(
    ("cell", "offset_hours"),
    [
        ("2024-03-14 17:30", None),
        ("2024-03-14T17:30:00.123456Z", 0),
        ("2024/3/14 17:30:00+00", 0),
        ("2024-03-14T17:30:00+05:30", 5.5),
        ("2024-03-14 17:30:00 -0700", -7),
        ("Thu, 14 Mar 2024 17:30:00 GMT", 0),
        ("Thu Mar 14 2024 17:30:00 GMT+0100 (CET)", 1),
        ("Thu Mar 14 2024 17:30:00 GMT-0600 (heure d’été des Rocheuses (Canada))", -6),
        ("Thu Mar 14 17:30:00 EDT 2024", -4),
        ("Mar 14, 2024, 5:30:00\u202fPM", None),
        ("/Date(1710437400000)/", 0),
        ("March 14, 2024 5:30 PM", None),
        ("14-MAR-24 5:30 p.m. PDT", -7),
        ("14. März 2024 17.30", None),
        ("2024年3月14日 17:30", None),
        ("20240314:1730", None),
        ("202403141730", None),
        ("0024-03-14 17:30", None),
        ("45365.72917", None),
        ("45365,7291666667", None),
        ("1710437400", 0),
        ("1710437400000", 0),
        ("2024-03-14 17:30 (CET) - 2024-03-14 17:45 (CET)", 1),
    ],
)
def test_one_time_in_many_spellings(cell, offset_hours):
    s = stamps_of("", cell, "no date")
    assert [s.year[1], s.month[1], s.day[1], s.seconds[1]] == [2024, 3, 14, 17.5 * 3600]
    np.testing.assert_equal(s.offset[1] / 3600, np.nan if offset_hours is None else offset_hours)
    assert s.has_date.tolist() == [False, True, False]


def test_times_of_day_and_ranges():
    s = stamps_of("12:15 AM", "12 PM", "24:00", "07\u00a0-\u00a008", "23:00-00:00", "25:00", "7")
    np.testing.assert_equal(s.seconds / 3600, [0.25, 12, 24, 7, 23, np.nan, np.nan])
    np.testing.assert_equal(s.end_seconds[3:5] / 3600, [8, 0])


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("Day-ahead Price [EUR/MWh]", "EUR/MWh"),
        ("LBMP ($/MWHr)", "$/MWh"),
        ("price_eur_per_mwh", "EUR/MWh"),
        ("Preis ct/kWh", "ct/kWh"),
        ("kWhDelivered", "kWh"),
        ("Energy__kWh_", "kWh"),
        ("MWh per hour", "MW"),
        ("AC Output (W)", "W"),
        ("Facility [K W]", "kW"),
        ("EL_KWH", "kWh"),
        ("loadMW", "MW"),
        ("Irradiance (W/m2)", None),
        ("Window", None),
    ],
)
def test_units_in_headers(header, label):
    assert getattr(parse_unit(header), "label", None) == label
