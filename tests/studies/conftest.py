import pytest

import evgames


@pytest.fixture(scope="session")
def street():
    """A retailer scenario that solves at once, and whose EVs are drawn from the seed."""
    return evgames.load("retailer", "420-different", overrides={"fleet.size": 15, "seed": 40})
