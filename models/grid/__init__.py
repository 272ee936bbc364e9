"""The network under a game: pandapower's networks, power flow and limit rows."""
