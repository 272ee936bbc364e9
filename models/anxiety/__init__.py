"""The anxiety game: drivers who fear leaving early share a station with limited power."""

from ..core.game import Game

GAME = Game(
    package=__name__,
    title="time-anxious drivers at a station with limited power",
    paper=(
        'Alsabbagh et al., "Distributed Electric Vehicles Charging Management Considering Time '
        'Anxiety and Customer Behaviors"'
    ),
    default_case="three-evs",
    formulations=("qp",),
    algorithms=("central", "fast", "consensus", "receding"),
    built_in_algorithms=("fast", "consensus"),
)
