"""The operator's optimum, and how ties fall."""
