"""What the certificate measures of a plan."""
