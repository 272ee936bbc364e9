"""The retailer's best prices, with the cap and without."""
