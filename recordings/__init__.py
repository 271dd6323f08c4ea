"""Sources of signal, what reaches the electrodes, and the zarr store."""
