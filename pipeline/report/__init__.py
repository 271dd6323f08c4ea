"""report.html and its figures, made from a run's tables and manifest alone."""
