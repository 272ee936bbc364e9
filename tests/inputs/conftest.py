import re
import textwrap
import tomllib

import pytest

import evgames
from evgames.core.errors import InputError
from evgames.inputs.inspection import inspect_file

RETAILER = {
    "format": 1,
    "model": "retailer",
    "retailer": {"cost_coefficient": 0.01},
    "weights": {"reference": 1},
}


@pytest.fixture
def write(tmp_path):
    """Writes text (dedented) or bytes to a file, and gives its path."""

    def write_file(content, name="data.csv"):
        if isinstance(content, str):
            content = textwrap.dedent(content).removeprefix("\n").encode()
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write_file


@pytest.fixture
def inspect(write):
    return lambda content, name="data.csv", **keys: inspect_file(write(content, name), keys)


@pytest.fixture
def retailer():
    """A retailer scenario with the given keys. Its base load is in kW, and it takes sessions."""

    def load(**keys):
        start = keys.get("start", "00:00")
        home = {"arrival": start, "departure": f"{start[:-1]}5", "energy_kwh": 0.1, "power_kw": 3}
        return evgames.load({**RETAILER, "customers": [home], **keys})

    return load


@pytest.fixture
def aggregative():
    """An aggregative scenario. Keys of [market] are given directly."""

    def load(scenario=None, **market):
        market = {"baseline_price": 30, "price_slope": 1, **market}
        players = {} if {"fleet", "vehicles"} & set(scenario or {}) else {"fleet": {"size": 3}}
        data = {"format": 1, "model": "aggregative", "market": market}
        return evgames.load({**data, **players, **(scenario or {})})

    return load


@pytest.fixture
def remedies():
    """The keys that a refusal suggests, each choice as a user would copy it."""

    def suggested(reading, *args, **keys):
        with pytest.raises(InputError) as refusal:
            reading(*args, **keys)
        message = str(refusal.value)
        choices = [tomllib.loads(text) for text in re.findall(r"`(\w+ = [^`]+)`", message)]
        if key := re.search(r'set `(\w+)` to (".*)', message):
            choices += [{key[1]: value} for value in re.findall(r'"([^"]+)"', key[2])]
        return choices

    return suggested
