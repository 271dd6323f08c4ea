"""Writes run.log: what each run did, with the tracebacks and warnings that are not printed."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


class _LogFile(logging.Handler):
    """Opens the file for each record, so that a full disk loses records and nothing else."""

    def __init__(self, path: Path, level: int) -> None:
        super().__init__(level)
        self.path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self.path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(self.format(record) + "\n")


@contextmanager
def logging_to(path: Path, name: str = "pipeline", level: int = logging.INFO) -> Iterator[None]:
    """Send a logger's records to the file, and nowhere else."""
    logger = logging.getLogger(name)
    with ExitStack() as restore:
        restore.callback(setattr, logger, "handlers", logger.handlers)
        restore.callback(setattr, logger, "propagate", logger.propagate)
        restore.callback(logger.setLevel, logger.level)
        logger.handlers, logger.propagate = [_LogFile(path, level)], False
        logger.setLevel(level)
        yield
