"""The grid-safe equilibrium by an interior-point method that follows the network."""
