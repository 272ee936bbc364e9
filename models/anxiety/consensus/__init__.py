"""The distributed algorithm: the agents, their neighbours and the step size."""
