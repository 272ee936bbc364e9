"""The fast path: every EV's exact plan at given prices, and a search for the prices."""
