"""Blocks that change the rate of a signal, or code it for the link."""
