"""Reads the named entries of an experiment: recordings, conditions, front ends and analyses."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

from _neurafe.registry import Part, Registry, plain_name
from _neurafe.settings import Settings
from analysis.base import Analysis
from analysis.sorting.named import NamedSorter
from analysis.subject import REFERENCE
from frontends.model import FrontEnd
from frontends.registry import MODELS
from pipeline.experiment.checker import Checker
from pipeline.experiment.like import FittedTissue, fit_to_file
from pipeline.experiment.ranges import Range, read_ranges
from pipeline.experiment.registries import ANALYSES, CONDITION_PARTS, SOURCES, find_near
from pipeline.experiment.schema import FrontEndEntry
from pipeline.experiment.search import finalist_names
from pipeline.experiment.study import Design, SweepPoint
from pipeline.experiment.sweeps import at_the_ends, point_name, variants, with_value
from recordings.conditions.condition import Condition
from recordings.mearec_source import MearecSource
from recordings.signal import Layout
from recordings.source import Recording, Source

MAX_NAME_LENGTH = 100
MAX_VARIANTS = 5_000
"""The most conditions, and the most front ends, after their sweeps are expanded."""

Built = TypeVar("Built", Condition, Design)
Named = TypeVar("Named", bound=Settings)

_LEAVES_FOLDER = re.compile(r"^([/\\~]|[A-Za-z]:[/\\])|(^|[/\\])\.\.?([/\\]|$)")


@dataclass
class Recordings:
    """What the section `recordings` makes."""

    sources: dict[str, Source] = field(default_factory=dict)
    made: dict[str, tuple[str, Recording]] = field(default_factory=dict)
    """Each recording with the name of its entry, by its name in lower case."""
    points: list[SweepPoint] = field(default_factory=list)
    fitted: dict[str, FittedTissue] = field(default_factory=dict)


def read_recordings(section: Any, seed: int, cache_dir: Path, checker: Checker) -> Recordings:
    read = Recordings()
    for name, entry, here in _entries(section, checker):
        if "source" not in entry:
            here.refuse(f"is missing. Give one of {', '.join(SOURCES.names())}.", "source")
            continue
        kind = _find(SOURCES, str(entry["source"]), here.within("source"))
        if kind is None or (source := here.validate(kind, entry, also=["source"])) is None:
            continue
        try:
            if isinstance(source, MearecSource) and source.like:
                chip = _first_chip(source.like.recorded_with, here.within("like", "recorded_with"))
                source, read.fitted[name] = fit_to_file(source, chip, here.folder, seed, cache_dir)
                for doubt in read.fitted[name].doubts:
                    here.warn(doubt, "like")
            read.sources[name] = source
            _add_recordings(read, name, seed, here)
        except ValueError as error:
            here.refuse_setting(error)
    return read


def _first_chip(given: str | dict[str, Any] | None, checker: Checker) -> FrontEnd | None:
    if given is None:
        return None
    if isinstance(given, str):
        given, checker = {"model": given}, checker.through(lambda key: ())
    design = read_design(given, checker)
    return design.model if design else None


def _add_recordings(read: Recordings, entry: str, seed: int, checker: Checker) -> None:
    """Add an entry's recordings, and any at the ends of its background as entries of their own."""
    source = read.sources[entry]
    recordings = source.recordings(entry, checker.folder, seed)
    for recording in recordings:
        _add_once(read.made, recording.name, (entry, recording), checker)
    for end, other in (source.at_the_ends() if isinstance(source, MearecSource) else {}).items():
        variants = other.recordings(f"{entry}_{end}", checker.folder, seed)
        for recording, variant in zip(recordings, variants, strict=True):
            _add_once(read.made, variant.name, (f"{entry}_{end}", variant), checker)
            values = {"background": end}
            read.points.append(SweepPoint("background", variant.name, recording.name, values))


def read_conditions(
    section: Any, layouts: dict[str, Layout], checker: Checker
) -> tuple[dict[str, Condition], list[SweepPoint]]:
    """Return the conditions by name, and the sweep points among them."""

    def build(settings: dict[str, Any], here: Checker) -> Condition | None:
        mistakes_before = len(here.mistakes)
        filled = {key: value for key, value in settings.items() if value is not None}
        for key in (key for key in settings if key not in filled):
            is_known = _find(CONDITION_PARTS, key, here.within(key))
            if is_known and "sweep" not in here.locate((key,))[2:]:
                here.warn("is empty, which leaves it out. Write {} for its defaults.", key)
        parts = _read_parts(CONDITION_PARTS, filled, here)
        if len(here.mistakes) > mistakes_before:
            return None
        condition = Condition.model_validate(parts)
        _check_fit(layouts, condition.check, here)
        return condition

    return _read_swept("condition", section, build, checker)


def read_frontends(
    section: Any, layouts: dict[str, Layout], checker: Checker
) -> tuple[dict[str, Design], list[SweepPoint]]:
    """Return the designs by name, and the points of sweeps and assumptions among them."""
    if section in (None, {}):
        return {}, []
    by_rate = {layout.sampling_rate_hz: name for name, layout in layouts.items()}
    one_per_rate = {name: layouts[name] for name in by_rate.values()}

    def build(settings: dict[str, Any], here: Checker) -> Design | None:
        design = read_design(settings, here)
        if design is not None:
            _check_fit(one_per_rate, lambda layout: design.check(layout.sampling_rate_hz), here)
        return design

    designs, points = _read_swept("frontend", section, build, checker)
    for name in designs:
        if name.lower() == REFERENCE:
            checker.refuse("is the name of the undigitized signal. Choose another.", name)
    named = {name.lower(): (name, design) for name, design in designs.items()}
    for name, design in designs.items():
        for taken in named.keys() & map(str.lower, finalist_names(name) if design.ranges else ()):
            checker.refuse(f"is the name of a finalist of {name}. Choose another.", named[taken][0])
        for point, other in at_the_ends(name, design, checker.within(name)):
            _add_once(named, point.name, (point.name, other), checker)
            points.append(point)
    if len(named) > MAX_VARIANTS:
        checker.refuse(f"its assumptions make more than {MAX_VARIANTS:,}. Vary fewer front ends.")
    return dict(named.values()), points


def read_design(settings: dict[str, Any], checker: Checker) -> Design | None:
    """Return the design of one entry under `frontends`, or None if the entry has mistakes."""
    name, model_class = settings.get("model"), None
    if isinstance(name, str) and name:
        model_class = _find(MODELS, name, checker.within("model"))
    # A user's model may have had a parameter called `search` before the entries had.
    parameters = model_class.model_fields.keys() - {"model", "cost"} if model_class else ()
    shared = [key for key in FrontEndEntry.model_fields if key not in parameters]
    entry = checker.validate(
        FrontEndEntry, {key: settings[key] for key in shared if key in settings}
    )
    if entry is not None and not (isinstance(name, str) and name):
        checker.refuse(f"There is no model {name!r}. See `neurafe models`.", "model")
    if model_class is None:
        return None
    ranges: list[Range] | None = []
    if entry and entry.search is not None:
        ranges = read_ranges(entry.search, model_class, checker.within("search"))
    also = [*shared, "sweep"]
    settings = _within_ranges(model_class, settings, ranges or [], also, checker)
    model = checker.validate(model_class, settings, also)
    if entry is None or model is None or ranges is None:
        return None
    for doubt in model.doubts():
        checker.warn(doubt)
    user_cost, varies = entry.cost.model_dump(exclude_defaults=True), entry.assumptions == "vary"
    return Design(model, plain_name(str(name)), user_cost, varies, tuple(ranges))


def _within_ranges(
    kind: type[FrontEnd],
    settings: dict[str, Any],
    ranges: list[Range],
    also: list[str],
    checker: Checker,
) -> dict[str, Any]:
    """Return the settings in the middle of the ranges, or at a corner if only that is valid."""
    places = [(0.5,) * len(ranges), *itertools.product((0, 1), repeat=len(ranges))]
    points = [
        settings | {each.parameter: each.value(at) for each, at in zip(ranges, place, strict=True)}
        for place in places
    ]
    valid = (each for each in points if Checker(checker.folder).validate(kind, each, also))
    return next(valid, points[0]) if ranges else settings


def read_analyses(section: Any, checker: Checker) -> dict[str, Analysis]:
    entries = {
        key: _with_swept_sorters(value, checker.within(key))
        if plain_name(key) == "sorting"
        else value
        for key, value in (checker.section(section) or {}).items()
    }
    return _read_parts(ANALYSES, entries, checker)


def _with_swept_sorters(settings: Any, checker: Checker) -> Any:
    """Return the settings of `sorting` with one named sorter for each point of a `sweep`."""
    given = settings.get("sorters") if isinstance(settings, dict) else None
    if not isinstance(given, list | dict):
        return settings
    sorters = []
    for place, entry in enumerate([given] if isinstance(given, dict) else given):
        if not (isinstance(entry, dict) and entry.get("sweep")):
            sorters.append(entry)
            continue
        family = str(entry.get("name") or entry.get("sorter") or "")
        for variant in variants(entry, checker.within("sorters", place)):
            point = {} if entry.get("path") else {"sorter": family}
            point |= {key: value for key, value in entry.items() if key != "sweep"}
            for choice in variant.choices:
                is_key = choice.parameter[0] in NamedSorter.model_fields
                path = choice.parameter if is_key else ("parameters", *choice.parameter)
                point = with_value(point, path, choice.value)
            values = {".".join(choice.parameter): choice.value for choice in variant.choices}
            sorters.append(point | {"name": point_name(family, values)})
    return settings | {"sorters": sorters}


def _read_parts(
    registry: Registry[Named], section: dict[str, Any], checker: Checker
) -> dict[str, Named]:
    """Return the parts of a section in which each key names a class and holds its settings."""
    parts: dict[str, Named] = {}
    for key, value in section.items():
        here = checker.within(key)
        kind = _find(registry, key, here)
        if plain_name(key) in parts:
            here.refuse("is given twice, in different letter cases. Remove one.")
        elif kind is not None and (part := here.validate(kind, value)) is not None:
            parts[plain_name(key)] = part
    return parts


def _find(registry: Registry[Part], name: str, checker: Checker) -> type[Part] | None:
    try:
        return find_near(registry, name, checker.folder)
    except ValueError as error:
        checker.refuse(str(error))
        return None


def _entries(section: Any, checker: Checker) -> Iterator[tuple[str, dict[str, Any], Checker]]:
    """Yield the name, the settings and the checker of each entry in a section."""
    entries = checker.section(section)
    if entries == {}:
        checker.refuse("is empty. Give at least one entry; `neurafe init` writes an example.")
    for name, value in (entries or {}).items():
        here = checker.within(name)
        if _LEAVES_FOLDER.search(name.strip()):
            here.refuse("this name would leave the output folder. Use a name, not a path.")
        elif not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
            here.refuse(f"a name must be 1 to {MAX_NAME_LENGTH} printable characters.")
        if (entry := here.section(value)) is not None:
            yield name, entry, here


def _read_swept(
    kind: Literal["frontend", "condition"],
    section: Any,
    build: Callable[[dict[str, Any], Checker], Built | None],
    checker: Checker,
) -> tuple[dict[str, Built], list[SweepPoint]]:
    """Expand each entry's sweep, and build one condition or design for each point."""
    results: dict[str, tuple[str, Built]] = {}
    points = []
    num_variants = 0
    for family, entry, here in _entries(section, checker):
        expanded = variants(entry, here)
        num_variants += len(expanded)
        if num_variants > MAX_VARIANTS:
            checker.refuse(f"its sweeps make more than {MAX_VARIANTS:,}. Sweep fewer values.")
            break
        for variant in expanded:
            if (built := build(variant.settings, here.through(variant.locate))) is None:
                continue
            validated = (
                built.settings() if isinstance(built, Design) else built.model_dump(mode="json")
            )
            values = variant.swept_values(validated)
            name = point_name(family, values)
            _add_once(results, name, (name, built), here)
            if values:
                points.append(SweepPoint(kind, name, family, values))
    return dict(results.values()), points


def _add_once(named: dict[str, Any], name: str, value: Any, checker: Checker) -> None:
    """Add a value to `named` under its name in lower case, and refuse a name that is taken.

    Names become file names, and some file systems ignore letter case.
    """
    if name.lower() in named:
        checker.refuse(f"makes a second {name!r}. Rename the entry, or list each value once.")
    named[name.lower()] = value


def _check_fit(
    layouts: dict[str, Layout], check: Callable[[Layout], object], checker: Checker
) -> None:
    """Refuse settings that cannot work on a recording. Only the first such recording is named."""
    for name, layout in layouts.items():
        try:
            check(layout)
        except ValueError as error:
            checker.refuse_setting(error, f"with the recording {name}: ")
            return
