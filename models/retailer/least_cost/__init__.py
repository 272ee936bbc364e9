"""Problem (S): the charging that costs least to generate."""
