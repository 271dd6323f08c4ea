"""Measures speed and memory, each as a ratio taken side by side. Run `python -m benchmarks`."""
