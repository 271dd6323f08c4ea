"""A virtual test bench, which measures a front end with sines and steps as a chip designer does."""
