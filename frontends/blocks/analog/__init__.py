"""Amplifiers, filters, noise and other blocks that act on a voltage."""
