"""The AC limits with their exact curvature, for an interior-point method over many slots."""
