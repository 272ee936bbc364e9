"""Single customers beside classes of a hundred thousand or millions."""

from pytest import approx

import evgames


def town(cap, a, base_load_kw, *rows, **more):
    keys = ("count", "energy_kwh", "power_kw", "arrival", "departure", "weight", "efficiency")
    return evgames.load(
        {
            "format": 1,
            "model": "retailer",
            "base_load_kw": base_load_kw,
            "retailer": {"cost_coefficient": a, "price_cap": cap},
            "customers": [dict(zip(keys, row, strict=False)) for row in rows],
            **more,
        }
    )


def test_single_customers_needs_settle_prices_under_the_cap(solved):
    scenario = town(
        "lowest_weight",
        2.6e-8,
        [15_671_000, 36_330_000, 13_101_000, 35_546_000],
        (1_750_000, 25.6, 22, "01:00", "03:00", 10),
        (1, 2, 3.7, "02:00", "03:00", 10),
        (1, 1.9, 3.7, "03:00", "04:00", 20),
        (1, 9.8, 7.4, "00:00", "03:00", 10),
    )
    result = solved(scenario)
    prices = [8.39312, 3.76904, 4.59459, 9.72973]
    assert result.tables["slots"]["price"].tolist() == approx(prices, abs=1e-5)
    assert result.metrics["shortfall_kwh"] == 0


def test_the_fleets_energy_hides_no_empty_battery(solved):
    scenario = town(
        "none",
        3.1e-6,
        [1_866_663, 4_907_763, 2_355_994],
        (1_750_000, 2.9, 3.7, "01:00", "03:00", 15),
        (1, 2.5, 3.7, "01:00", "02:00", 10),
        (1, 7, 7.4, "01:00", "03:00", 15),
    )
    result = solved(scenario)
    assert result.metrics["shortfall_kwh"] == approx(1.2)
    assert result.certificate.optimum == "global"


def test_the_uncapped_game_is_never_infeasible(solved):
    scenario = town(
        "none",
        0,
        [6_100_050, 1_830_015, 12_200_100],
        (100_000, 7.86, 11, "01:00", "02:00", None, 0.85),
        (100_000, 23.87, 50, "01:00", "03:00"),
        (1, 63.05, 50, "01:00", "03:00"),
        weights={"reference": 0.1, "rule": "simple"},
    )
    assert solved(scenario).metrics["profit"] == approx(327_832.37)
    assert evgames.solve(scenario, evgames.build(scenario)).certificate.certified
