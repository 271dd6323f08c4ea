"""Reconstruction measures how far a front end's output is from the signal that went in."""

from analysis.reconstruction.measure import Reconstruction

__all__ = ["Reconstruction"]
