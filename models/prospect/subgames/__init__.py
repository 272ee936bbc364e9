"""The second stage: how much to charge, given the starts."""
