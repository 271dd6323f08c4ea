"""Digital removal of stimulation artifacts whose times are known."""

from analysis.artifact_removal.settings import ArtifactRemoval

__all__ = ["ArtifactRemoval"]
