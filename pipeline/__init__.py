"""Plans an experiment, runs it on dask and reports on it."""
