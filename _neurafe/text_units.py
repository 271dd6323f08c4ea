"""Finds the unit that a column's heading states, for every table that we read.

A unit may stand in brackets, or be a word of the heading: `Time (ms)`, `time_ms`, `t/ms`, `timeMs`.
A reader says which units it can use. Any other is refused, and so is a bracket that holds no known
unit, so that nothing in a heading is passed over.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit as a multiple of a plain one: ms is 0.001 of "s", and nV²/Hz is 1e-18 of "V²/Hz"."""

    symbol: str
    factor: float = 1.0


_PREFIXES = {
    "f|femto": 1e-15,
    "p|pico": 1e-12,
    "n|nano": 1e-9,
    "u|μ|micro": 1e-6,
    "m|milli": 1e-3,
    "c|centi": 1e-2,
    "k|kilo": 1e3,
    "meg|mega": 1e6,
    "g|giga": 1e9,
    "t|tera": 1e12,
}
_SMALL, _LARGE = "(?:[fpnuμm]|femto|pico|nano|micro|milli)", "(?:[mkgt]|kilo|mega?|giga|tera)"
_TERMS = {
    f"({_SMALL})?(?:s|secs?|seconds?)": Unit("s"),
    "mins?|minutes?": Unit("s", 60),
    "h|hrs?|hours?": Unit("s", 3600),
    f"({_LARGE})?(?:hz|hertz)": Unit("Hz"),
    f"({_SMALL})?(?:v|volts?)": Unit("V"),
    f"({_SMALL})?(?:a|amps|amperes?)": Unit("A"),
    f"({_SMALL})?(?:w|watts?)": Unit("W"),
    f"({_LARGE})?(?:ω|ohms?)": Unit("Ω"),
    "([nuμmc]|nano|micro|milli|centi)?(?:m|meters?|metres?)": Unit("m"),
    "microns?": Unit("m", 1e-6),
    "inch|inches": Unit("m", 0.0254),
    "mils?": Unit("m", 2.54e-5),
    "°|degs?|degrees?": Unit("deg"),
    "(m)?(?:rads?|radians?)": Unit("deg", 180 / math.pi),
    "db|db20|dbv|decibels?": Unit("dB"),
    r"db[a-zμ\d]{1,3}|np|nepers?": Unit("another kind of decibel"),
    "lin|linear|ratio": Unit("V/V"),
    "%|pct|percent": Unit("V/V", 1e-2),
    "ppm": Unit("V/V", 1e-6),
    "lsbs?": Unit("LSB"),
    "samples?": Unit("samples"),
    "px|pixels?|ticks?|cycles?|turns?|bins?|frames?": Unit("steps of unknown size"),
}
_TERM = "|".join(re.sub(r"\((?!\?)", "(?:", pattern) for pattern in _TERMS)
_UNIT = (  # It is compiled on first use, as that takes 7 ms.
    rf"(?<![^\W_])(?P<top>{_TERM})(?:[ _]?rms)?(?P<square>\^2|2(?=[ _/]+k?hz))?"
    rf"(?:(?:[ _]*/[ _]*|[ _]*(?=√)|[ _](?=hz))(?P<root>√)?(?P<bottom>{_TERM}))?(?![^\W_])"
)
_SPELLINGS = {
    r"\*\* ?2|\^ ?2|[ _]?squared": "^2",
    r"(?:sqrt|rt|root|√)[ _-]*(?:\((k?hz)\)|(k?hz))|(k?hz)(?:\^|\*\*)?(?:1/2|0?\.5|\(1/2\))": (
        r"√\1\2\3"
    ),
    r"[ _]per[ _]": "/",
}
_NO_UNIT = re.compile(r"[ -]*|x|mag|abs|.*=.*")  # (temp=27) names a run.
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Heading(NamedTuple):
    """A heading, taken apart."""

    name: str
    """The words other than units and brackets, in lower case and joined by underscores."""
    units: set[Unit]
    unknown: list[str]
    """The content of each bracket that holds no unit."""


def parse_unit(text: str) -> Unit | None:
    """Return the unit that is the whole of this text, or None."""
    found = re.fullmatch(_UNIT, _plainly_spelled(text).strip().removeprefix("in "))
    return _unit(found, text) if found else None


def split_heading(heading: str) -> Heading:
    """Return a heading's name, and all that it says about its unit."""
    text = _plainly_spelled(heading)
    units, unknown = set(), []
    for content in _BRACKET.findall(text):
        if found := re.fullmatch(_UNIT, content.strip().removeprefix("in ")):
            units.add(_unit(found, heading))
        elif not _NO_UNIT.fullmatch(content):
            unknown.append(content)
    text = _BRACKET.sub(" ", text).strip(" _.,;:")
    for found in reversed(list(re.finditer(_UNIT, text))):
        # A letter is a unit only after a name, as in time_s; "sample" alone is a name.
        is_word = len(found[0]) == 1 or found["top"].startswith(("sample", "min", "bin", "frame"))
        if not is_word or (found.start() and found.end() == len(text)):
            units.add(_unit(found, heading))
            text = re.sub(r" in $", "", text[: found.start()]) + " " + text[found.end() :]
    return Heading(re.sub(r"[\s_/#,;-]+", "_", text).strip("_"), units, unknown)


def stated_unit(heading: str, usable: Collection[str], fix: str, shown: str = "") -> Unit | None:
    """Return the heading's unit, or None if it states none.

    Raise ValueError unless its symbol is `usable`. The message calls the column `shown`, if that is
    given, and ends in `fix`.
    """
    _, units, unknown = split_heading(heading)
    # Beside a unit, plain words in brackets are a remark. A number might scale the unit.
    if unknown := [each for each in unknown if not (units and each.replace(" ", "").isalpha())]:
        problem = f"has ({unknown[0]}), which is no known unit"
    elif len(units) > 1:
        problem = "states two different units"
    elif (unit := min(units, default=None)) and unit.symbol not in usable:
        problem = f"is in {unit.symbol}, which does not fit here"
    else:
        return unit
    raise ValueError(f"The column {shown or heading} {problem}. {fix}")


def _plainly_spelled(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]+$)", " ", text.replace("²", "^2"))  # timeMs
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2044", "/")
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    return text


def _unit(found: re.Match[str], as_written: str) -> Unit:
    symbol, factor = _term(found["top"], as_written)
    if found["square"]:
        symbol, factor = f"{symbol}²", factor**2
    if found["bottom"]:
        below, divisor = _term(found["bottom"], as_written)
        symbol = f"{symbol}/{found['root'] or ''}{below}"
        factor /= math.sqrt(divisor) if found["root"] else divisor
    return Unit(symbol, factor)


def _term(text: str, as_written: str) -> Unit:
    found, unit = next((m, u) for each, u in _TERMS.items() if (m := re.fullmatch(each, text)))
    if not found.lastindex:
        return unit
    # Headings are often all in one case, so m is mega for hertz and ohms unless it is plainly not.
    is_mega = found[1] == "m" and unit.symbol in ("Hz", "Ω") and "mHz" not in as_written
    prefix = "meg" if is_mega else found[1]
    factor = next(value for names, value in _PREFIXES.items() if prefix in names.split("|"))
    return Unit(unit.symbol, factor * unit.factor)
