import numpy as np
import pytest

from evgames import InputError
from evgames.studies.plan import Plan, parse_sweeps


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5, 1e3", [1, 2.5, 1000.0]),
        ("low,high", ["low", "high"]),
        ("true,false", [True, False]),
        ("0:0.3:4", [0.0, 0.1, 0.2, 0.3]),
        ("-0.1:0.2:4", [-0.1, 0.0, 0.1, 0.2]),
        ("10:30:3", [10, 20, 30]),
        ("10:30:11", list(range(10, 31, 2))),
        ("30:10:3", [30, 20, 10]),
        ("0:1:3", [0.0, 0.5, 1.0]),
        ("1e-9:3e-9:3", [1e-9, 2e-9, 3e-9]),
        ("1:3:3,10", [1, 2, 3, 10]),
        ("08:00,19:30,7 PM,17:30:00", ["08:00", "19:30", "7 PM", "17:30:00"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ('{file="a,b.csv",day="x"},"c,d"', [{"file": "a,b.csv", "day": "x"}, "c,d"]),
        ("Bob's,Ann's", ["Bob's", "Ann's"]),
    ],
)
def test_values_are_read_as_set_would_read_them(text, values):
    (found,) = parse_sweeps([f"key={text}"]).values()
    assert [str(value) for value in found] == [str(value) for value in values]


@pytest.mark.parametrize(
    "text",
    ["k", "k=", "=1,2", "k=1,,2", "k=0:1", "k=0:1:1", "k=0:1:0.1", "k=0:inf:3", "k=0:1:2:3"],
)
def test_a_malformed_sweep_is_refused(text):
    with pytest.raises(InputError, match="START:STOP:N"):
        parse_sweeps([text])


def test_the_last_key_changes_fastest_and_every_point_has_the_same_seeds():
    settings = Plan.checked({"a": np.array([1, 2]), "b": ("x", "y")}, 2).settings(7)
    assert [tuple(setting.values()) for setting in settings] == [
        (a, b, seed) for a in (1, 2) for b in ("x", "y") for seed in (7, 8)
    ]


@pytest.mark.parametrize(
    ("values", "runs", "message"),
    [
        ({}, None, "a key to vary"),
        ({}, 0, "from 1 up"),
        ({"a": []}, None, "no values"),
        ({"a": "1,2"}, None, "a list of values"),
        ({"seed": [1, 2]}, 2, "not both"),
        ({"model": ["retailer"]}, None, "one game"),
        ({"a": range(2000), "b": range(2000)}, None, "4,000,000 runs exceed"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(values, runs, message):
    with pytest.raises(InputError, match=message):
        Plan.checked(values, runs)


def test_a_huge_range_is_refused_before_it_is_listed():
    with pytest.raises(InputError, match="exceed the limit"):
        parse_sweeps(["k=0:1:1e12"])
