"""Looks for the cheapest design within ranges, as rounds of ordinary jobs."""
