"""What a result depends on when parts of the user's own go into it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from _neurafe.identity import is_our_module
from pipeline.user_code import reads
from pipeline.user_code.importing import digests_as_imported
from pipeline.user_code.in_memory import InMemory
from pipeline.user_code.reads import Reads
from pipeline.user_code.sources import source_files

FILES_READ = "files_read"
"""The key under which a result keeps them."""


@dataclass(frozen=True)
class UserCode:
    """Empty if all the parts are ours."""

    folder: Path
    digests: dict[str, str | None] = field(default_factory=dict)
    """Of each module, and of each `module:Class` that has no file. They go into fingerprints."""
    read: Reads = field(default_factory=dict)
    """Before the run. What else the code reads is known only once it has run."""

    @classmethod
    def of(cls, parts: Iterable[object], folder: Path) -> UserCode:
        own = [part for part in parts if _own_classes(type(part))]
        digests: dict[str, str | None] = {}
        for kind in dict.fromkeys(kind for part in own for kind in _own_classes(type(part))):
            if kind.__module__ not in (files := source_files([kind.__module__])):
                in_memory = InMemory(kind)
                digests[f"{kind.__module__}:{kind.__qualname__}"] = in_memory.digest
                files = source_files(in_memory.modules)
                reads.watch(kind.__module__)
            digests |= digests_as_imported(files)
        settings = [part.model_dump() for part in own if isinstance(part, BaseModel)]
        named = reads.named_files(_leaves(settings), folder)
        return cls(folder, digests, reads.merged(named, reads.read_by(_modules(digests))))

    def __or__(self, other: UserCode) -> UserCode:
        if not (self.digests and other.digests):
            return self if self.digests else other
        read = reads.merged(self.read, other.read)
        return UserCode(self.folder, self.digests | other.digests, read)

    @property
    def modules(self) -> list[str]:
        return _modules(self.digests)

    def record(self, *earlier: Mapping[str, Any]) -> dict[str, Reads]:
        """For a result to keep: all read by now, with that in the records that it is made from."""
        if not self.digests:
            return {}
        code = set(map(str, source_files(self.modules).values()))
        # Relative, so that an experiment can be moved with its files.
        here = {
            self._portable(Path(path)): digest
            for path, digest in reads.merged(self.read, reads.read_by(self.modules)).items()
            if path not in code
        }
        return {FILES_READ: reads.merged(here, *(each.get(FILES_READ, {}) for each in earlier))}

    def still_holds(self, record: Mapping[str, Any]) -> bool:
        """Not for a result of the first release, which does not say what was read."""
        if not self.digests:
            return True
        return FILES_READ in record and not reads.have_changed(record[FILES_READ], self.folder)

    def _portable(self, path: Path) -> str:
        inside = path.is_relative_to(self.folder)
        return (path.relative_to(self.folder) if inside else path).as_posix()


def _own_classes(kind: type) -> list[type]:
    """Those among its bases that are derived from ours, and not ours."""
    return [
        base
        for base in kind.__mro__
        if not is_our_module(base.__module__)
        and any(is_our_module(each.__module__) for each in base.__mro__)
    ]


def _modules(digests: Iterable[str]) -> list[str]:
    return sorted({name.partition(":")[0] for name in digests})


def _leaves(value: Any) -> Iterator[str | Path]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    elif isinstance(value, str | Path):
        yield value
