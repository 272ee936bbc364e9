"""An overloaded station: maximum flow, and fair shares of it."""
