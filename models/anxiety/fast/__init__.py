"""The fast path: an interior-point method and its linear system."""
