"""The first stage: the game of start times."""
