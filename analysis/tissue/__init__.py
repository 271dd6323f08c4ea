"""This package measures the noise and the spikes of a signal, and fits a tissue to them."""
