"""How stations price: alone, together or against each other."""
