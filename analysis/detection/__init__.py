"""Detection finds and labels spikes with the true templates, as a quick stand-in for a sorter."""

from analysis.detection.settings import Detection

__all__ = ["Detection"]
