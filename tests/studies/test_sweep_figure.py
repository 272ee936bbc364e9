import io

import pytest

from evgames.core.options import Options
from evgames.studies.outcome import Outcome
from evgames.studies.plan import Plan
from evgames.studies.sweep_figure import axis_label, sweep_figure
from evgames.studies.sweep_table import Sweep


def made_up(scenario, values, runs=None, metrics=lambda run: {"peak_kw": float(run)}):
    plan = Plan.checked(values, runs)
    outcomes = [Outcome("certified", "", 0.0, 0.0, metrics(run)) for run in range(plan.size)]
    return Sweep(scenario, plan, Options(), plan.settings(0), outcomes, 0)


def panels(sweep):
    figure = sweep_figure(sweep, sweep.chosen_metrics([], 6))
    figure.savefig(io.BytesIO(), format="svg")
    return figure.axes


def test_a_grid_has_a_line_for_each_value_of_its_shorter_key(street):
    (axes,) = panels(made_up(street, {"rule": ["$a$", "b"], "power_kw": [3, 1, 2]}))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("power_kw (kW)", "peak_kw (kW)")
    assert {line.get_label(): line.get_xydata().tolist() for line in axes.lines} == {
        r"rule = \$a\$": [[1, 1], [2, 2], [3, 0]],
        "rule = b": [[1, 4], [2, 5], [3, 3]],
    }


def test_seeds_give_means_at_each_value_or_else_a_histogram(street):
    (axes,) = panels(made_up(street, {"x": [0.1, 1, 100]}, runs=2))
    assert axes.lines[0].get_ydata().tolist() == [0.5, 2.5, 4.5]
    assert axes.get_xscale() == "log"
    (axes,) = panels(made_up(street, {}, runs=9))
    assert sum(bar.get_height() for bar in axes.patches) == 9


def test_long_values_keep_labels_of_their_own(street):
    (axes,) = panels(made_up(street, {"price": [[1] * 20 + [2], [1] * 20 + [3]]}))
    assert len({label.get_text() for label in axes.get_xticklabels()}) == 2


def test_metrics_that_vary_are_shown_unless_others_are_asked_for(street):
    def metrics(run):
        return {"noise": 1 + run * 1e-12, "word": "x", "alpha": run, "cost": 2.0 * run}

    sweep = made_up(street, {"alpha": [5, 6]}, metrics=metrics)
    assert sweep.table["alpha"].tolist() == [5, 6]
    assert sweep.chosen_metrics([], 6) == ["metrics.alpha", "cost"]
    assert sweep.chosen_metrics(["noise", "cots"], 6) == ["noise"]
    assert "did you mean cost?" in sweep.notes(["noise", "cots"])[0]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("vm_min_pu", "vm_min_pu (pu)"),
        ("cost_per_mwh", "cost_per_mwh (money per MWh)"),
        ("ev_cost", "ev_cost (money)"),
        ("cost_ratio", "cost_ratio"),
    ],
)
def test_axes_show_the_unit_in_a_name(name, label):
    assert axis_label(name) == label
