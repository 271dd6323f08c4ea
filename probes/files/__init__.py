"""Readers of probe files. None of them executes what it reads."""
