"""One module for each paper. Its `published_values()` measures the models based on the paper."""
