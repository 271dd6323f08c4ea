"""Redundancy measures how many of a recording's bits say something new."""

from analysis.redundancy.measure import Redundancy

__all__ = ["Redundancy"]
