"""What every game shares: input types, time slots, KKT conditions, certificate, result."""
