"""Plans a study's work, runs what is missing on dask workers, and keeps the output folder."""
