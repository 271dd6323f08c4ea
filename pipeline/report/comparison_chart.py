"""Draws a simulated circuit's output over that of its model."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from analysis.circuit_error import CircuitError
from pipeline.report.colours import ALARM, PALETTE
from pipeline.report.page import Picture
from pipeline.report.style import add_legend, figure_style, log_scale, panels, set_title, to_picture

_CLOSE_UP_MS = 3.0
_DENSITY_POINTS = 40


def comparison_chart(times_s: NDArray[np.float64], result: CircuitError) -> Picture:
    times_ms = 1e3 * times_s
    steepest_ms = times_ms[np.abs(np.diff(result.model_uv)).argmax()]
    close = np.abs(times_ms - steepest_ms) <= max(_CLOSE_UP_MS / 2, 1e4 / result.rate_hz)
    model_colour, circuit_colour = PALETTE[:2]
    with figure_style():
        figure, (whole, close_up, error, density) = panels(4, per_row=2)
        for axes, rows in ((whole, slice(None)), (close_up, close)):
            axes.plot(times_ms[rows], result.model_uv[rows], color=model_colour, linewidth=2.2)
            axes.plot(times_ms[rows], result.circuit_uv[rows], color=circuit_colour, linewidth=0.9)
        error.plot(times_ms, result.error_uv, color=ALARM, linewidth=0.6)
        for axes, title in (
            (whole, "The whole excerpt"),
            (close_up, "Around its steepest step"),
            (error, "Circuit less model"),
        ):
            axes.set(xlabel="Time (ms)", ylabel="At the input (µV)")
            set_title(axes, title)

        powers = result.powers()
        bin_hz = powers.index[1]
        edges = np.unique(np.geomspace(1, len(powers), _DENSITY_POINTS).round().astype(int))
        middles_hz = (edges[:-1] + edges[1:] - 1) / 2 * bin_hz
        for name, colour in (("model", model_colour), ("error", ALARM)):
            mean = np.add.reduceat(powers[name].to_numpy(), edges[:-1]) / np.diff(edges)
            density.plot(middles_hz, np.maximum(1e3 * np.sqrt(mean / bin_hz), 1e-3), color=colour)
        density.set(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)")
        set_title(density, "By frequency")
        log_scale(density, "x")
        log_scale(density, "y")
        add_legend(figure, {"Model": model_colour, "Circuit": circuit_colour, "Error": ALARM})
        caption = "The circuit's output is referred to the input by the gain and DC level above."
        return to_picture(figure, "comparison", "The circuit over the model", caption)
