import pytest
from pytest import approx

import evgames
from evgames.anxiety.drivers import Drivers
from evgames.anxiety.reproduce import large_day, small_studies
from evgames.core.options import Options


@pytest.fixture(scope="module")
def comparisons():
    return small_studies(Options())


def test_the_twelve_costs_of_tables_2_to_4(comparisons):
    printed = [1.599, 1.599, 1.616, 1.634, 1.649, 1.940, 1.977, 1.992, 1.999, 1.968, 1.975, 1.635]
    assert [row.ours for row in comparisons if "cost" in row.quantity] == approx(printed, rel=0.01)


def test_anxious_energy_falls_from_none_to_high(comparisons):
    none, low, mid, high = (row.ours for row in comparisons if "anxious energy" in row.quantity)
    assert none > low > mid > high


def test_on_large_days_anxiety_sells_more_and_misses_less():
    profit, missed, cost_per_kwh = (row.ours for row in large_day(Options(), evs=100, runs=2))
    assert profit > 1 > missed
    assert 1 <= cost_per_kwh < 1.05


def test_a_drawn_fleet_depends_on_the_seed_alone_and_keeps_its_ranges():
    first, again, other = (
        Drivers.of(evgames.load("anxiety", "large-day", overrides={"seed": s})) for s in (1, 1, 2)
    )
    assert (first.energy_kwh == again.energy_kwh).all()
    assert (first.energy_kwh != other.energy_kwh).all()
    assert 3.3 <= first.power_kw.min() <= first.power_kw.max() <= 10
    assert 0 <= first.arrival.min() < first.departure.max() <= 72
    early_slots = first.departure - first.actual_departure
    assert 0 <= early_slots.min() < early_slots.max() <= 4
