"""Detection and classification with the true templates: a quick stand-in for a sorter."""

from analysis.detection.settings import Detection

__all__ = ["Detection"]
