"""What users see: the terminal summary, saved results, figures and the report."""
