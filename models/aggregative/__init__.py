"""The aggregative game: EVs plan their charging in a day-ahead market whose prices they move."""

from ..core.game import Game

GAME = Game(
    package=__name__,
    title="EVs in a day-ahead market whose prices they move",
    paper=(
        'Liu et al., "Optimal Day-ahead Charging Scheduling of Electric Vehicles through an '
        'Aggregative Game Model"'
    ),
    default_case="small-fleet",
    formulations=("qp",),
    algorithms=("central", "fast"),
    built_in_algorithms=("fast",),
    hosts=True,
)
