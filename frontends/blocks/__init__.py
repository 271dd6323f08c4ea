"""Circuit blocks that the architectures share."""
