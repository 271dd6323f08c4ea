"""Keeps other users out of a run's scheduler and workers, by TLS with a key made for the run."""

from __future__ import annotations

import ssl
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from pipeline.errors import ExperimentError

_ROLES = ("client", "scheduler", "worker")
_UNUSED_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)


@contextmanager
def temporary_keys(shared_folder: Path) -> Iterator[Security]:
    """Write a key for batch jobs into files that only the user can read, and yield its settings.

    If dask's configuration names keys, those are used instead.
    """
    if dask.config.get("distributed.comm.tls.ca-file"):
        yield Security(require_encryption=True)
        return
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix="keys-", dir=shared_folder) as folder:
        if Path(folder).stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise ExperimentError(
                f"compute.cluster: {shared_folder} cannot keep a key from other users. Name a "
                "folder that can as shared-temp-directory in ~/.config/dask/jobqueue.yaml."
            )
        files = {"cert": made.tls_worker_cert, "key": made.tls_worker_key}
        paths = {name: Path(folder, f"{name}.pem") for name in files}
        for name, text in files.items():
            paths[name].touch(mode=0o600)
            paths[name].write_text(text, encoding="ascii")
        named = {f"tls_{role}_{name}": str(paths[name]) for role in _ROLES for name in files}
        yield Security(require_encryption=True, tls_ca_file=str(paths["cert"]), **named)


def isolate_connection_errors() -> None:
    """Keep the error of one TLS connection from closing other connections of this process.

    OpenSSL has one queue of errors for each thread, which must be empty before a read or a write.
    Python does not empty it (https://github.com/python/cpython/issues/148594). From OpenSSL 3.4
    on, a write to a peer that has hung up leaves "broken pipe" in the queue. The next connection
    that merely has nothing to read then raises that error. Dask serves all its connections from
    one thread and often hangs up, so it would lose healthy ones.
    """
    ssl.SSLContext.sslsocket_class = _IsolatedSocket


def dask_setup(server: object) -> None:
    """Prepare a worker, nanny or scheduler that names this module in dask's `--preload`."""
    isolate_connection_errors()


class _IsolatedSocket(ssl.SSLSocket):
    """A TLS socket that empties OpenSSL's queue of errors before each read and write."""

    def read(self, *arguments: Any, **options: Any) -> Any:
        _clear_openssl_errors()
        return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        _clear_openssl_errors()
        return super().send(*arguments, **options)


def _clear_openssl_errors() -> None:
    # Python does not expose ERR_clear_error, but calls it for each new TLS object. This takes 4 µs.
    _UNUSED_CONTEXT.wrap_bio(ssl.MemoryBIO(), ssl.MemoryBIO(), server_side=True)
