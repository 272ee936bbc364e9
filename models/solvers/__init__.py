"""One gateway to every solver, and export of models to files."""
