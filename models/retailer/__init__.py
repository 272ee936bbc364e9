"""The retailer's Stackelberg game: one price a slot steers customers who charge at home."""

from ..core.game import Game

GAME = Game(
    package=__name__,
    title="a retailer's prices for charging at home",
    paper=(
        'Yoon et al., "Stackelberg-Game-Based Demand Response for At-Home Electric Vehicle '
        'Charging"'
    ),
    default_case="420-same",
    formulations=("qp", "mpec"),
)
