"""This module draws log-normal firing rates, and spike trains that keep them."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from recordings.randomness import keyed_rng
from recordings.synthetic import mearec_steps
from recordings.synthetic.settings import Firing

_BUSIEST_SHARE = 0.9
"""A cell is refractory for at most this share of the time."""


def rate_quantiles_hz(
    firing: Firing, mean_hz: float, shares: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the rates below which these shares of a class of cells fire.

    The rates are log-normal up to the greatest rate, and have their mean after that cut.
    """
    from scipy.optimize import brentq
    from scipy.special import log_ndtr, ndtri_exp

    sigma = math.sqrt(math.log1p(firing.rate_spread**2))
    greatest_hz = min(firing.max_rate_hz or math.inf, _BUSIEST_SHARE * 1e3 / firing.refractory_ms)
    if sigma < 0.01 or mean_hz > 0.99 * greatest_hz:
        return np.full(len(shares), min(mean_hz, greatest_hz))

    def excess(cut: float) -> float:
        """Return the mean's logarithm over the wanted one, with the cut so many sigmas up."""
        below_cut = sigma * (sigma / 2 - cut) + log_ndtr(cut - sigma) - log_ndtr(cut)
        return float(below_cut + math.log(greatest_hz / mean_hz))

    cut = brentq(excess, -1e3, 1e4)
    return greatest_hz * np.exp(sigma * (ndtri_exp(np.log(shares) + log_ndtr(cut)) - cut))


def typical_rates_hz(firing: Firing, inhibitory_fraction: float) -> tuple[float, ...]:
    """Return a hundred rates, in ascending order, that stand for those of all cells."""
    inhibitory = round(100 * inhibitory_fraction)
    classes = (firing.excitatory_rate_hz, 100 - inhibitory), (firing.inhibitory_rate_hz, inhibitory)
    rates_hz = [rate_quantiles_hz(firing, hz, (np.arange(n) + 0.5) / n) for hz, n in classes]
    return tuple(np.sort(np.concatenate(rates_hz)).tolist())


def spike_times_s(
    firing: Firing, num_excitatory: int, num_inhibitory: int, duration_s: float, seed: int
) -> list[NDArray[np.float64]]:
    """Return each unit's spike times. They may run past the end."""
    if firing.is_plain:
        return mearec_steps.spike_times_s(firing, num_excitatory, num_inhibitory, duration_s, seed)
    rng, shape, dead_s = keyed_rng(seed, "rates"), firing.gamma_shape, firing.refractory_ms / 1e3
    classes = (
        (firing.excitatory_rate_hz, num_excitatory),
        (firing.inhibitory_rate_hz, num_inhibitory),
    )
    # One cell in each of equal shares, so that a few fast cells do not decide a tissue's mean.
    rates_hz = np.concatenate(
        [rate_quantiles_hz(firing, hz, (rng.permutation(n) + 0.5) / n) for hz, n in classes]
    )
    # The refractory period is added to each interval, since dropping spikes would lower the rate.
    free_s = 1 / rates_hz - dead_s
    trains_s = mearec_steps.trains_at_rates_s(1 / free_s, shape, duration_s, seed)
    # A recording starts within an interval, and more likely within a long one.
    firsts_s = rng.random(len(free_s)) * (dead_s + rng.gamma(shape + 1, free_s / shape))
    return [
        first_s + np.append(0, train_s) + dead_s * np.arange(len(train_s) + 1)
        for first_s, train_s in zip(firsts_s, trains_s, strict=True)
    ]
