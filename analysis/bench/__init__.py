"""A virtual test bench: sines and steps in, a chip designer's figures out."""
