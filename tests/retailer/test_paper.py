"""The bundled cases against Yoon et al."""

import pytest
from pytest import approx

import evgames
from evgames.core.options import Options
from evgames.retailer.reproduce import PAPER_TABLES, table_comparisons


@pytest.mark.parametrize("case", PAPER_TABLES)
def test_tables_iii_to_v(case):
    comparisons = list(table_comparisons(case, Options(), seeds=4))
    held = [c for c in comparisons if c.quantity.startswith(("cost", "peak-to-average"))]
    assert len(held) == 10
    for comparison in held:
        assert comparison.ours == approx(comparison.paper, rel=0.015), comparison.quantity


@pytest.mark.parametrize("penetration", [0.2, 1.0])
def test_penetration_keeps_the_order_of_costs(solved, penetration):
    result = solved(
        evgames.load("retailer", "420-different", overrides={"fleet.penetration": penetration})
    )
    assert result.metrics["customers"] == 420 * penetration
    by_cost = result.tables["policies"].sort_values("generation_cost")["policy"]
    assert by_cost.tolist() == ["optimum", "equilibrium", "equal_rate", "uncontrolled"]


@pytest.mark.parametrize(
    "options", [{"solver": "ipopt"}, {"solver": "ipopt", "formulation": "mpec"}]
)
def test_ipopt_takes_the_redundant_needs(solved, schedule, options):
    scenario = evgames.load("retailer", "420-different")
    assert schedule(solved(scenario, **options)) == approx(schedule(solved(scenario)), abs=1e-6)
