"""The figures that the paper's text gives. Its tables are not available to us."""

from ..api import load, solve_certified
from ..core.options import Options
from ..core.summary import Comparison


def reproduce(options: Options) -> list[Comparison]:
    narrative = solve_certified(load("trilevel", "remote-station"), options)
    printed = solve_certified(load("trilevel", "as-printed"), options)
    return [
        Comparison(
            "Scenario 1, blind",
            "lowest voltage (pu)",
            0.93,
            float(narrative.tables["buses"]["blind_vm_pu"].min()),
            "paper",
            "the paper says just below 0.93; ours is just above",
        ),
        Comparison(
            "Scenario 2, (13) as printed",
            "groups that charge at station 1",
            2,
            int((printed.tables["bilevel_purchases"]["cs1_mw"] > 0).sum()),
            "paper",
            "by (13), group 1 takes the cheaper station 2",
        ),
        Comparison(
            "Scenario 2, remote station",
            "groups that charge at station 1",
            2,
            int((narrative.tables["bilevel_purchases"]["cs1_mw"] > 0).sum()),
            "fitted",
            "the travel cost of 2 was chosen to give this",
        ),
        Comparison(
            "Scenario 3, remote station",
            "lowest voltage (pu)",
            0.93,
            float(narrative.tables["buses"]["vm_pu"].min()),
            "fitted",
            "the paper says above 0.93; the cheapest incentive meets the limit exactly",
        ),
    ]
