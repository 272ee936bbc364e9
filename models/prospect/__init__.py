"""The two-stage game: aggregators choose when to start charging, and then how much in each slot."""

from ..core.game import Game

GAME = Game(
    package=__name__,
    title="aggregators choose when to start, under prospect theory",
    paper=(
        'Mediwaththe and Smith, "Game-Theoretic Electric Vehicle Charging Management Resilient to '
        'Non-Ideal User Behavior"'
    ),
    default_case="five-car-parks",
    formulations=("qp",),
    algorithms=("fast", "central", "best-response"),
    built_in_algorithms=("fast",),
    exports=(".nfg",),
)
