"""Projects contacts with three coordinates onto a plane, and converts their unit to µm."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from probes.contacts import check_positions

if TYPE_CHECKING:
    from probeinterface import Probe

UM_PER_UNIT = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_FLAT_WITHIN_UM = 1.0
"""Contacts this close to a plane count as lying in it, since files often round to whole µm."""


def flatten(positions_um: ArrayLike) -> tuple[NDArray[np.float64], list[str]]:
    """Return the contacts' two coordinates within their plane, and a note if they lie off it."""
    given_um = np.array(positions_um, dtype=float)
    axes, notes = _plane(given_um)
    return _project(given_um, axes), notes


def planar_probes(described: list[dict[str, Any]]) -> tuple[list[Probe], list[str]]:
    """Return planar probes in µm from probeinterface's dictionaries, and notes for the user."""
    from probeinterface import Probe

    for unit in (fields["si_units"] for fields in described):
        if unit not in UM_PER_UNIT:
            raise ValueError(f"si_units must be um, mm or m, not {unit!r}.")

    def in_um(fields: dict[str, Any], values: ArrayLike) -> NDArray[np.float64]:
        return UM_PER_UNIT[fields["si_units"]] * np.array(values, dtype=float)

    contacts_um = [in_um(fields, fields["contact_positions"]) for fields in described]
    axes, notes = _plane(np.concatenate(contacts_um))
    probes = []
    for fields, positions_um in zip(described, contacts_um, strict=True):
        planar: dict[str, Any] = {
            "ndim": 2,
            "si_units": "um",
            "contact_positions": _project(positions_um, axes),
            "contact_plane_axes": None,
            "contact_shape_params": [
                {name: float(in_um(fields, size)) for name, size in shape.items()}
                for shape in fields["contact_shape_params"]
            ],
        }
        check_positions(planar["contact_positions"])
        if len(planar["contact_shape_params"]) != len(positions_um):
            raise ValueError("contact_shape_params needs one entry for each contact.")
        if (contour := fields.get("probe_planar_contour")) is not None:
            planar["probe_planar_contour"] = _project(in_um(fields, contour), axes)
        probes.append(Probe.from_dict(fields | planar))
    return probes, notes


def _project(points_um: NDArray[np.float64], axes: NDArray[Any] | None) -> NDArray[np.float64]:
    if axes is None:
        return points_um
    if axes.ndim == 1:
        return points_um[:, axes]
    # Rounding gives the contacts of a column the same x.
    return (points_um @ axes.T).round(6) + 0.0


def _plane(positions_um: NDArray[np.float64]) -> tuple[NDArray[Any] | None, list[str]]:
    """Return the axes of the contacts' plane, and a note if they lie off it.

    The axes are the places of two coordinates, or else two directions (2 × 3). They are None if the
    contacts have only two coordinates.
    """
    if positions_um.shape[1:] != (3,) or not len(positions_um):
        return None, []
    unused = (positions_um == positions_um[0]).all(axis=0) | np.isnan(positions_um).all(axis=0)
    if unused.any():
        return np.delete(np.arange(3), np.flatnonzero(unused)[-1]), []
    if not np.isfinite(positions_um).all():
        raise ValueError("Each contact needs a number for each of its three coordinates.")
    centred_um = positions_um - positions_um.mean(axis=0)
    normal, _, longest = np.linalg.eigh(centred_um.T @ centred_um)[1].T
    # The tolerance shrinks with a probe whose unit is wrong.
    within_um = min(_FLAT_WITHIN_UM, np.ptp(centred_um @ longest) / 50)
    off_line_um = centred_um - np.outer(centred_um @ longest, longest)
    if np.linalg.norm(off_line_um, axis=1).max() <= within_um:
        return np.array([np.zeros(3), longest * np.sign(longest[np.abs(longest).argmax()])]), []
    # The file's axes are tilted into the plane, so that a shank that leans stays upright.
    across, along = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    along = along - normal * (along @ normal)
    along /= np.linalg.norm(along)
    sideways = np.cross(along, normal)
    axes = np.array([sideways * np.sign(sideways @ across), along])
    if (off_um := np.abs(centred_um @ normal).max()) <= within_um:
        return axes, []
    return axes, [
        f"The contacts lie up to {off_um:.3g} µm off one plane. They are projected onto it, which "
        "shortens the distances between them."
    ]
