"""Recordings of simulated neurons, with their ground truth."""
