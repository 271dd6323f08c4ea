"""This package simulates recordings of neurons, with their ground truth."""
