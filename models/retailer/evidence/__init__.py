"""What the retailer could reach, worked out without the models and limits of the solve."""
