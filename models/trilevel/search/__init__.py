"""Safe incentives at any size, without a proof that they are the cheapest."""
