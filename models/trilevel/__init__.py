"""The tri-level game: a system operator leads charging stations, which lead groups of EVs."""

from ..core.game import Game

GAME = Game(
    package=__name__,
    title="operator, stations and EV groups on a power network",
    paper=(
        'Shakerighadi et al., "A Hierarchical Game Theoretical Approach for Energy Management of '
        'Electric Vehicles and Charging Stations in Smart Grids"'
    ),
    default_case="remote-station",
    formulations=("mpec", "milp"),
    algorithms=("central", "search"),
    built_in_algorithms=("search",),
)
