"""The forms of the Δ-ΔΣ loop filter, each reduced to what it does in one clock."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from frontends.blocks.modulators.delta_delta_loop import LoopFilter


@dataclass(frozen=True)
class Coefficients:
    """Elboushi's Eq. 3.5 to 3.9, with k3 = b1 = a_fb = c1 = c2 = 1 as in his Table 3.1."""

    k1: float
    k2: float
    c_hp: float
    observer: bool = False
    """Damp the loop by feeding v to the second integrator, not x1 forward to the comparator."""


def discrete_loop(design: Coefficients) -> LoopFilter:
    """Non-delaying integrators. x3 has already counted v when x1 sees it, hence 1 + c_hp."""
    return LoopFilter(
        c_hp=design.c_hp,
        keep=1.0,
        drive_1=design.k1,
        feedback_1=design.k1 * (1 + design.c_hp),
        couple=design.k2,
        drive_2=0.0,
        feedback_2=design.k1 * design.observer,
        weight=float(not design.observer),
    )


def continuous_gains(design: Coefficients, x3_ramps: bool) -> tuple[float, float, float]:
    """(a, b, weight) that give the loop below the discrete loop's pulse response at every edge.

    With time in clocks, x1' = k1 (u - a v - c_hp x3) and x2' = k2 x1 - b v, and the comparator
    sees weight × x1 + x2. An analog x3 ramps by v during the clock; a counter steps at its start.

    Both pulse responses are quadratics in time, and their coefficients are equated. This maps the
    whole third-order loop. The thesis maps its two factors apart, which gives (1, 0, 1.25) and is
    exact only as c_hp goes to 0.
    """
    k1, k2, c_hp = design.k1, design.k2, design.c_hp
    ramp = c_hp * x3_ramps
    # `level` is a - ramp / 2, the step that one pulse leaves in x1 / k1.
    if design.observer:
        level = 1 + c_hp / 2
        return level + ramp / 2, k1 * (1 + k2 * (level / 2 + ramp / 12)), 0.0
    half_sum, product = (1 + c_hp / k2) / 2, c_hp * (1 / k2 + ramp / 12)
    level = half_sum + math.sqrt(half_sum**2 - product)
    return level + ramp / 2, 0.0, (1 + k2 * (level / 2 + ramp / 12)) / level


@lru_cache(maxsize=64)
def continuous_loop(design: Coefficients, x3_ramps: bool, leak_per_clock: float) -> LoopFilter:
    """Gm-C integrators and NRZ DACs, solved exactly from one clock edge to the next."""
    k1, k2, c_hp = design.k1, design.k2, design.c_hp
    a, b, weight = continuous_gains(design, x3_ramps)
    slopes = [  # of x1, x2, d = u - c_hp x3, and v
        [-leak_per_clock, 0, k1, -k1 * (a if x3_ramps else a + c_hp)],
        [k2, 0, 0, -b],
        [0, 0, 0, -c_hp * x3_ramps],
        [0, 0, 0, 0],
    ]
    first, second = expm(np.array(slopes, float))[:2]
    couple = second[0] / first[0]  # LoopFilter feeds x2 from the new x1
    _, _, drive_2, v_to_x2 = second - couple * first
    return LoopFilter(c_hp, first[0], first[2], -first[3], couple, drive_2, -v_to_x2, weight)
