"""From cells to instants: stamps, date order and zones."""
