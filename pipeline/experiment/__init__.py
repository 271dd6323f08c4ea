"""Reads and checks an experiment file, and turns it into a `Study`."""
