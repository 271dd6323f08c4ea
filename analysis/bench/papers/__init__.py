"""One module for each paper. Its `figures()` measures the models that stand on it."""
