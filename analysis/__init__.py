"""Measurements on signals and stores."""

from analysis.artifact_removal import ArtifactRemoval
from analysis.correlation import Correlation
from analysis.reconstruction import Reconstruction
from analysis.redundancy import Redundancy
from analysis.subject import NotApplicableError, Subject

__all__ = [
    "ArtifactRemoval",
    "Correlation",
    "NotApplicableError",
    "Reconstruction",
    "Redundancy",
    "Subject",
]
