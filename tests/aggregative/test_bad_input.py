import pytest

import evgames
from evgames.core.errors import InputError

PRICE = [10, 18, 50]


@pytest.mark.parametrize(
    ("ev", "message"),
    [
        ({"driving_kwh": [0, 75, 0]}, r"EV van cannot drive .* 5 kWh .* slot 1 \(01:00 to 02:00\)"),
        ({"driving_kwh": [0, 0, 43]}, r"EV van cannot buy back .* 3 kWh are missing in slot 2"),
        ({"driving_kwh": [0, 0, 75]}, r"EV van cannot buy back .* 35 kWh are missing in slot 2"),
        ({"soc_min": 0.8}, r"EV van .* 10 kWh are missing .* slot 0"),
        ({"soc_max": [1, 0.4, 1]}, r"EV van cannot keep below soc_max: .* 10 kWh .* slot 1"),
        ({"soc_min": [0, 0.6, 0], "soc_max": 0.55}, r"vehicles\.van\.soc_min must not exceed"),
        ({"driving_kwh": [1, 2]}, r"vehicles\.van\.driving_kwh has 2 values"),
        ({"driving_kwh": [1, -2, 0]}, r"vehicles\.van\.driving_kwh\[1\]"),
        ({"available": [1, 2, 0]}, r"vehicles\.van\.available\[1\]"),
        ({"count": 0}, r"vehicles\.van\.count"),
        ({"soc_initial": 50}, r"vehicles\.van\.soc_initial"),
        ({"capacity_kwh": float("nan")}, r"vehicles\.van\.capacity_kwh"),
    ],
)
def test_an_ev_at_fault_is_named(game, ev, message):
    with pytest.raises(InputError, match=message):
        evgames.solve(game(PRICE, 1, {"name": "fine"}, {"name": "van", **ev}))


@pytest.mark.parametrize(
    ("vehicles", "keys", "message"),
    [
        ([], {}, "vehicles is required"),
        ([{}], {"fleet": {"size": 3}}, "fleet cannot stand beside vehicles"),
        ([], {"fleet": {}}, r"fleet\.size is required"),
        ([], {"fleet": {"size": 3, "soc_min": 0.9}}, r"fleet\.soc_min must not exceed"),
        ([], {"fleet": {"size": 3, "soc_initial": 0.1}}, r"fleet\.soc_initial must lie"),
        ([], {"fleet": {"size": 3, "soc_min": [0.2, 0.85, 0.2]}}, "EV ev1 .* slot 1"),
        ([], {"fleet": {"size": 10**9}}, r"limit of 20,000,000: lower fleet\.size"),
        ([], {"fleet": {"size": 3}, "grid": {"network": "case9"}}, r"fleet\.buses is required"),
        ([{}], {"grid": {"network": "case9"}}, r"vehicles\.ev1\.bus is required"),
        ([{}], {"market": {"price_slope": -1}}, r"market\.price_slope"),
        ([{}], {"beliefs": [{"name": "uncontrolled"}]}, r"beliefs\[0\]\.name is taken"),
        ([{}], {"beliefs": [{"name": "a", "daily_km": 4}]}, r"needs a \[fleet\]"),
        ([{}], {"beliefs": [{"name": "a", "price_error": [0, 0]}]}, "price_error has 2 values"),
        ([{}], {"beliefs": [{"name": "a", "price_error": -10}]}, "price_error"),
    ],
)
def test_a_key_at_fault_is_named(game, vehicles, keys, message):
    with pytest.raises(InputError, match=message):
        evgames.solve(game(PRICE, 1, *vehicles, **keys))


def test_sizes_are_refused_before_the_fleet_is_made(game, denmark):
    with pytest.raises(InputError, match="explicit Pyomo model"):
        evgames.solve(denmark(20_000_000), solver="piqp")
    with pytest.raises(InputError, match="explicit Pyomo model"):
        evgames.build(denmark(20_000_000))
    with pytest.raises(InputError, match="slots in the fast algorithm"):
        evgames.solve(game(30, 1, fleet={"size": 9}, slots=5000), algorithm="fast")
