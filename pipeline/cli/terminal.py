"""Makes the lines and tables that several commands print."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from _neurafe.wording import did_you_mean, plural
from pipeline.errors import ExperimentError
from pipeline.plan.graph import Status
from pipeline.report import page

_MOST_FAILURES = 8


def say(console: Console, text: str, style: str | None = None) -> None:
    """Print one line as it is: users' names hold brackets, and paths must stay whole."""
    console.print(text, style=style, markup=False, emoji=False, highlight=False, soft_wrap=True)


def plain_table(*columns: Column | str) -> Table:
    """Return a table that breaks a word too long for its column, where rich would cut it short."""
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    return table


def print_table(console: Console, content: page.Table) -> None:
    """Print one of the report's tables, with its caption."""
    table = plain_table(
        *(
            Column(
                Text(f"{each.title} ({each.unit})" if each.unit else each.title),
                justify="right" if each.is_numeric else "left",
            )
            for each in content.columns
        )
    )
    for row in content.rows:
        table.add_row(*(Text(cell if isinstance(cell, str) else cell.text) for cell in row))
    console.print(table)
    if content.caption:
        say(console, content.caption, "dim")


def case_counts(statuses: Iterable[str]) -> str:
    counts = Counter(statuses)
    parts = [f"{counts[status]:,} {status}" for status in sorted(Status) if counts[status]]
    return f"{plural(counts.total(), 'case')}: {', '.join(parts)}."


def failures(errors: Iterable[tuple[Sequence[str], str]]) -> list[str]:
    """Return a line for each cause, given the names of each failed case and its error."""
    by_cause = defaultdict(list)
    for names, error in errors:
        by_cause[error].append(" / ".join(names))
    lines = [
        f"Failed: {cases[0]}{f' and {len(cases) - 1} more' if cases[1:] else ''}: {cause}"
        for cause, cases in by_cause.items()
    ]
    if more := lines[_MOST_FAILURES:]:
        lines[_MOST_FAILURES:] = [f"tables/cases.csv has {plural(len(more), 'further cause')}."]
    return lines


def choose(kind: str, name: str | None, known: Iterable[str]) -> str:
    names = list(known)
    if not names:
        raise ExperimentError(f"This needs an entry under `{kind}s`, and the experiment has none.")
    if name is None and len(names) == 1:
        return names[0]
    if name not in names:
        problem = "is needed" if name is None else f"{name!r} is not in the experiment"
        hint = "" if name is None else did_you_mean(name, names)
        raise ExperimentError(f"--{kind} {problem}. Give one of {', '.join(names)}.{hint}")
    return str(name)
