"""A scenario's `{ file = ... }` keys, resolved on one horizon."""
