"""Puts what is known of a model into words, for `models`, the manual, data sheets and reports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from _neurafe.wording import listing
from analysis.exposure import QUANTITIES
from frontends.evidence import MEANINGS, Origin, Validity
from pipeline.experiment.shape import yaml_text


def origin_in_words(origin: Origin | None) -> str:
    """Return where a parameter's default comes from, with its plausible range."""
    if origin is None:
        return "not stated"
    return MEANINGS[origin.kind] + (f": {ends(origin.plausible)}" if origin.plausible else "")


def ends(plausible: Sequence[Any]) -> str:
    """Return a plausible range as `1 to 5`, or plausible choices as `a or b`."""
    are_names = all(isinstance(end, str) for end in plausible)
    return (" or " if are_names else " to ").join(map(yaml_text, plausible))


def limits_in_words(validity: Validity) -> str:
    """Return a model's limits as a list in words, or an empty string if it states none."""
    limits = [
        f"{limit:.4g} {QUANTITIES[name][1]} for {QUANTITIES[name][0]}"
        for name, limit in asdict(validity).items()
        if math.isfinite(limit)
    ]
    return listing(limits) if limits else ""
