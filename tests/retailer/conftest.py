import pytest

import evgames


@pytest.fixture
def home():
    """A customer's keys: by default 2 kWh at 2 kW in two hours, so that its slack is a half."""

    def keys(name="home", **changes):
        stay = {"arrival": "22:00", "departure": "00:00"}
        return {"name": name, "energy_kwh": 2, "power_kw": 2, **stay, **changes}

    return keys


@pytest.fixture
def street(home):
    """A scenario from 22:00 with the given customers. Dotted keys are overrides."""

    def load(*customers, base_load_kw=(1, 0), **overrides):
        keys = {
            "format": 1,
            "model": "retailer",
            "start": "22:00",
            "base_load_kw": list(base_load_kw),
            "retailer": {"cost_coefficient": 1},
            "weights": {"reference": 2},
            "customers": list(customers) or [home()],
        }
        return evgames.load(keys, overrides=overrides)

    return load


@pytest.fixture
def solved():
    """Solves, and insists on a certificate."""

    def solve(scenario, **options):
        result = evgames.solve(scenario, **options)
        assert result.certificate.certified, result.certificate.verdict()
        return result

    return solve


@pytest.fixture
def schedule():
    return lambda result: result.tables["schedule"].drop(columns="name").to_numpy()
