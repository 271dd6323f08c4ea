"""These names lie in `analysis.spikes.summary`, since detection shares them."""

from analysis.spikes.summary import (  # noqa: F401
    ACCURACY,
    CONFIDENCE,
    FALSE_UNITS,
    FOUND,
    LOSS,
    MEAN_LOSS,
)
