"""Suggests the name that the user meant when a name is mistyped."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


def did_you_mean(typed: object, names: Iterable[str]) -> str:
    """Return ` Did you mean x?` if a name is close or only adds a unit, or else an empty string."""
    by_plain = {name.casefold(): name for name in names}
    plain = str(typed).casefold()
    with_unit = [name for name in by_plain if name.rpartition("_")[0] == plain]
    close = with_unit or difflib.get_close_matches(plain, by_plain, n=1)
    return f" Did you mean {by_plain[close[0]]}?" if close else ""
