"""Damaged files and odd keys give an answer or an InputError, never another exception.

The default run is small and seeded. HYPOTHESIS_PROFILE=deep searches afresh, and for longer.
"""

import contextlib
import copy
import datetime
import json
import tomllib

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import evgames
from evgames.core.errors import InputError
from evgames.inputs.cases import case_path
from evgames.inputs.reference_keys import SeriesReference, SessionsReference
from evgames.registry import GAME_FOLDERS, find_game

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SAMPLES = {
    "sessions": "Log\n\nid;start;end;kWh;site;timezone\n"
    "1;14.06.2023 08:30;14.06.2023 11:00;12,5;A;CET\n2;14.06.2023 22:00;15.06.2023 06:00;7;B;CET\n",
    "series": "Date,Hour,Load [MW]\n" + "".join(f"2023-06-14,{h + 1},{h}.5\n" for h in range(24)),
    "ranges": "time,kW\n" + "".join(f"2023-06-14 {h}:00 - {h + 1}:00,{h}\n" for h in range(24)),
    "json": json.dumps({"d": [{"t": f"2023-06-14T{h:02d}:00+02:00", "v": h} for h in range(24)]}),
    "nested": json.dumps(
        [{"day": "2023-06-14", "rows": [{"hour": 0, "v": {"kw": 1}}, {"hour": 1}]}]
    ),
    "numbers": "".join(f"2023;6;14;{n // 4};{n % 4 + 1};{n}.5\n" for n in range(16)) + "In W\n",
    "readings": "a,b,x (kWh),y (kWh)\n"
    + "".join(f"2023-06-14 {h}:10,2023-06-14 {2 * h}:00,{h}00,{h + 1}00\n" for h in (5, 6, 7)),
    "html": "<table><tr><th>time<th>kW<tr><td>00:00<td rowspan=2>1<tr><td>12:00</table>",
    "players": "name,arrival,departure,energy_kwh,power_kw\na,8:30,12:00,5,3\nb,9:00,7 PM,6,7.4\n",
    "vehicles": 'capacity_kwh,power_kw,soc_initial,driving_kwh\n60,7,0.5,"[0, 1]"\n40,3,0.4,2 0\n',
    "trips": "HOUSEID,VEHID,STRTTIME,ENDTIME,TRPMILES\n1,1,730,800,10\n1,2,2350,20,5\n",
}
SCRAPS = [
    *(b"", b"\n", b"\r", b",", b";", b"\t", b'"', b" ", b"\x00", b"\xff", b"\xc3\xa9", b"-", b"."),
    *(
        b":",
        b"0",
        b"99",
        b"1e999",
        b"1e300",
        b"nan",
        b"[",
        b"{",
        b"24:00",
        b"+25:00",
        b"0000",
        b"/",
    ),
    *(b"9999999999", b"\xef\xbb\xbf", b"\xd9\xa3", b"2023-03-26 02:30", b"Total", b"%", b"kWh"),
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 2, 8, 60]), st.sampled_from(SCRAPS)),
    min_size=1,
    max_size=4,
)
ODD_VALUES = st.sampled_from(
    [
        *(0, -1, 1.5, 1e-300, 1e300, 10**30, float("nan"), float("inf"), True, "", " ", "x", "\0"),
        *([], [[]], [1, "a"], {}, {"file": 1}, {"file": "."}, {"a": []}, "UTC+99", "utf-16", "hex"),
        *("2023-06-14", "0001-01-01", datetime.date(2200, 12, 31), datetime.time(8), "start", ";"),
    ]
)


def damaged(text, edits):
    raw = text.encode()
    for place, length, scrap in edits:
        position = int(place * len(raw))
        raw = raw[:position] + scrap + raw[position + length :]
    return raw


def read_in_every_role(path, retailer, aggregative, inspect, **keys):
    reference = {"file": path, **keys}
    readings = [
        lambda: json.dumps(inspect(path.read_bytes(), **keys), allow_nan=False),
        lambda: retailer(customers=reference),
        lambda: retailer(base_load_kw=reference),
        lambda: aggregative({"vehicles": reference}),
        lambda: aggregative({"fleet": {"trips": reference}}),
        lambda: aggregative(price_slope={"price": reference, "demand": reference}),
    ]
    for reading in readings:
        with contextlib.suppress(InputError):
            reading()


@example(sample="series", edits=[(0.082, 0, b"9999999999")])  # an hour beyond any calendar
@given(sample=st.sampled_from(list(SAMPLES)), edits=EDITS)
def test_damaged_files(write, retailer, aggregative, inspect, sample, edits):
    read_in_every_role(write(damaged(SAMPLES[sample], edits)), retailer, aggregative, inspect)


@given(
    sample=st.sampled_from(list(SAMPLES)),
    key=st.sampled_from([*SeriesReference.model_fields, *SessionsReference.model_fields]),
    value=ODD_VALUES,
)
def test_odd_reading_keys(write, retailer, aggregative, inspect, sample, key, value):
    read_in_every_role(write(SAMPLES[sample]), retailer, aggregative, inspect, **{key: value})


@given(game=st.sampled_from(GAME_FOLDERS), edits=EDITS)
def test_damaged_scenarios(write, game, edits):
    text = case_path(find_game(game), None).read_text(encoding="utf-8")
    with contextlib.suppress(InputError):
        evgames.load(write(damaged(text, edits), "scenario.toml"))


@given(game=st.sampled_from(GAME_FOLDERS), value=ODD_VALUES, draw=st.data())
def test_odd_scenario_values(game, value, draw):
    node = data = tomllib.loads(case_path(find_game(game), None).read_text(encoding="utf-8"))
    while True:
        key = draw.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and draw.draw(st.booleans())):
            break
        node = node[key]
    node[key] = copy.deepcopy(value)
    with contextlib.suppress(InputError):
        evgames.load(data)
