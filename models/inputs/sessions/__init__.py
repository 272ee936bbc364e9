"""Tables of charging sessions and trips."""
