"""Contact geometry, pitch scaling, neighbours and clusters, electrode impedance."""

from probes.load import load_probe

__all__ = ["load_probe"]
