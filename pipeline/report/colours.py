"""Chooses the colours of pages and charts. This needs no matplotlib, which is slow to import."""

from __future__ import annotations

import colorsys
from collections import defaultdict

INK = "#1d232a"
GREY = "#8a949e"
SILVER = "#c3c9cf"
PALE = "#e2e6ea"
ALARM = "#b3261e"
PALETTE = (
    "#2271b2",
    "#e07b13",
    "#1b9e77",
    "#b8478f",
    "#7a5fc7",
    "#8c5a3c",
    "#e85d5d",
    "#a39400",
    "#5f8f2f",
    "#2aa5c9",
)

_GOLDEN_TURN = 0.381966
_HUE_RANGE = 0.06
_DARKEST, _LIGHTEST = 0.29, 0.68


def assign_colours(families: dict[str, str]) -> dict[str, str]:
    """Return a colour for each name. A family has one hue, from light to dark over its members."""
    members: dict[str, list[str]] = defaultdict(list)
    for name, family in families.items():
        members[family].append(name)
    colours = {}
    for index, names in enumerate(members.values()):
        base = PALETTE[index] if index < len(PALETTE) else _hex(index * _GOLDEN_TURN, 0.42, 0.5)
        hue, _, saturation = colorsys.rgb_to_hls(*(byte / 255 for byte in bytes.fromhex(base[1:])))
        for step, name in enumerate(names):
            share = step / max(1, len(names) - 1)
            lightness = _LIGHTEST + (_DARKEST - _LIGHTEST) * share
            shade = _hex(hue + _HUE_RANGE * (share - 0.5), lightness, 0.75 * saturation)
            colours[name] = shade if len(names) > 1 else base
    return colours


def assign_greys(names: list[str]) -> dict[str, str]:
    """Return greys from dark to light, for things that are not front ends."""
    steps = max(1, len(names) - 1)
    return {name: _hex(0.58, 0.15 + 0.55 * step / steps, 0.12) for step, name in enumerate(names)}


def _hex(hue: float, lightness: float, saturation: float) -> str:
    parts = colorsys.hls_to_rgb(hue % 1, lightness, saturation)
    return "#" + bytes(round(255 * part) for part in parts).hex()
