"""The grid-safe equilibrium: surcharges under which selfish EVs hold a network's limits."""
