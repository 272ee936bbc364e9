"""Files of power networks."""
