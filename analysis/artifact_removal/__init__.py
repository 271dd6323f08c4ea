"""Stimulation artifacts whose times are known can be removed from a digitized signal."""

from analysis.artifact_removal.settings import ArtifactRemoval

__all__ = ["ArtifactRemoval"]
