"""Without the cap, a run ends with a local optimum where it cannot prove a global one."""

import pytest

import evgames
from evgames.core.errors import NoEquilibriumError
from evgames.retailer.evidence.rivals import Rivals
from evgames.retailer.pricing import stages


@pytest.fixture
def mixed(street, home):
    homes = [
        home(f"h{i}", weight=2 + i, energy_kwh=1 + i * 7 % 3, departure=f"0{i % 3}:00")
        for i in range(4)
    ]
    return street(*homes, base_load_kw=[3, 0, 2, 1], **{"retailer.price_cap": "none"})


def test_out_of_reach_the_answer_is_local_and_its_gap_holds(mixed, solved, monkeypatch):
    best = solved(mixed)
    monkeypatch.setattr(stages, "_MOST_WEIGHTS_BY_SLOTS", 0)
    local = solved(mixed)
    assert (best.certificate.optimum, local.certificate.optimum) == ("global", "local")
    assert any("local optimum" in note for note in local.notes)
    least_kwh = local.metrics["shortfall_kwh"] * (1 - local.certificate.gap)
    assert least_kwh <= best.metrics["shortfall_kwh"] <= local.metrics["shortfall_kwh"] + 1e-9

    monkeypatch.undo()
    assert evgames.certify(local) == local.certificate
    dearer = local.tables["slots"].assign(price=lambda slots: 1.01 * slots["price"])
    assert not evgames.certify(local, {"slots": dearer}).certified


def test_a_time_limit_keeps_the_best_prices_so_far(mixed, monkeypatch):
    def too_late(_):
        raise NoEquilibriumError("Too late.", "time_limit")

    monkeypatch.setattr(Rivals, "anywhere", property(too_late))
    with pytest.raises(NoEquilibriumError) as ended:
        evgames.solve(evgames.load(mixed, overrides={"notes": ["A trial."]}))
    result = ended.value.result
    assert result.notes[0] == "A trial."
    assert (result.status, result.certificate.optimum) == ("certified", "local")
    assert evgames.certify(result) == result.certificate
