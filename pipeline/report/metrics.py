"""The figures by which a front end is judged: what it loses, and what it costs."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Metric:
    column: str
    title: str
    unit: str
    analyses: tuple[str, ...] = ()
    """Any one of these measures it; none, if it is known without."""
    higher_is_better: bool = False

    @property
    def requirement(self) -> str:
        """Its key under `requirements`, if it has one."""
        return f"{'min' if self.higher_is_better else 'max'}_{self.column}"

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit or 'fraction'})"

    @property
    def noun(self) -> str:
        """The title within a sentence."""
        return self.title if self.title[1].isupper() else self.title.lower()


_SPIKES = ("sorting", "detection")
ACCURACY = Metric("accuracy", "Accuracy", "", _SPIKES, higher_is_better=True)
LOSS = Metric("accuracy_loss_points", "Accuracy lost", "points", _SPIKES)
MEAN_LOSS = Metric("mean_accuracy_loss_points", "Mean loss", "points", _SPIKES)
"""Over the recordings, in the front end's worst condition."""
CLIPPED = Metric("clipped_percent", "Clipped", "%", ("reconstruction",))
AP_ERROR = Metric("ap_error_uv", "AP error", "µV", ("reconstruction",))
LFP_ERROR = Metric("lfp_error_uv", "LFP error", "µV", ("reconstruction",))
DATA_RATE = Metric("data_rate_kbps", "Data rate", "kbit/s")
COMPRESSED = Metric("compressed_data_rate_kbps", "Compressed rate", "kbit/s", ("redundancy",))
COMPARISONS = Metric("comparisons_per_sample", "Comparisons", "per sample", ("redundancy",))
DAC_STEPS = Metric("dac_steps_per_sample", "DAC steps", "per sample", ("redundancy",))
POWER = Metric("power_uw", "Power", "µW")
AREA = Metric("area_mm2", "Area", "mm²")

FIDELITY = (ACCURACY, LOSS, CLIPPED, AP_ERROR, LFP_ERROR)
METRICS = (
    ACCURACY,
    LOSS,
    MEAN_LOSS,
    *FIDELITY[2:],
    DATA_RATE,
    COMPRESSED,
    COMPARISONS,
    DAC_STEPS,
    POWER,
    AREA,
)
COSTS = {
    "data_rate": DATA_RATE,
    "compressed_data_rate": COMPRESSED,
    "comparisons": COMPARISONS,
    "power": POWER,
    "area": AREA,
}
"""By the value of `cheapest_by`."""
