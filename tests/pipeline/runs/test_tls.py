"""Who can connect to a run's own cluster, and what a connection that breaks does to the others.

The tests of broken connections can fail only with OpenSSL 3.4 or later, which .ci/run provides.
"""

import asyncio
import os
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from distributed import Security
from distributed.core import rpc

from pipeline.experiment.compute import Compute
from pipeline.workers import tls
from pipeline.workers.cluster import open_pool
from pipeline.workers.task import Context
from tests.pipeline.runs import lab


@pytest.fixture
def connect(monkeypatch):
    """A function that returns both ends of a new TLS connection."""
    monkeypatch.setattr(ssl.SSLContext, "sslsocket_class", ssl.SSLSocket)
    tls.isolate_connection_errors()
    security = Security.temporary()
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("client")["ssl_context"]

    def connected_pair():
        near, far = socket.socketpair()
        accepted = thread.submit(server.wrap_socket, near, server_side=True)
        far = sockets.enter_context(client.wrap_socket(far))
        return sockets.enter_context(accepted.result()), far

    with ThreadPoolExecutor(1) as thread, ExitStack() as sockets:
        yield connected_pair


@pytest.mark.parametrize("action", ["read", "write"])
def test_a_peer_that_hangs_up_does_not_break_another_connection(connect, action):
    (healthy, _), (broken, peer) = connect(), connect()
    healthy.setblocking(False)
    peer.close()
    with pytest.raises(OSError):
        broken.send(b"anyone there?")
    with pytest.raises((ssl.SSLWantReadError, ssl.SSLWantWriteError)):
        healthy.recv_into(bytearray(1)) if action == "read" else healthy.sendall(bytes(2**24))


@pytest.fixture(scope="module", params=["local", "batch"])
def pool(request, tmp_path_factory):
    """A run's own cluster with one worker. Its batch system starts each job on this machine."""
    folder = tmp_path_factory.mktemp("cluster")
    commands = lab.one_job_slurm(folder)
    cluster = {"kind": "slurm", "cores": 1, "min_jobs": 1, "max_jobs": 1, "interface": "lo"}
    compute = Compute(workers=1) if request.param == "local" else Compute(cluster=cluster)
    context = Context("run", "0", folder, (), folder, folder / "cache")
    plan = SimpleNamespace(
        worker_bytes=lambda: 0,
        most_tasks=lambda: 1,
        folder=SimpleNamespace(job_logs=folder / "jobs"),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{commands}{os.pathsep}{os.environ['PATH']}")
        with open_pool(compute, context, plan) as pool:
            lab.wait_until(pool.num_workers)
            yield pool


def test_every_process_of_the_cluster_isolates_its_connections(pool):
    def socket_module():
        import ssl

        return ssl.SSLContext.sslsocket_class.__module__

    assert pool.client.run_on_scheduler(socket_module) == tls.__name__
    for nanny in (False, True):
        assert list(pool.client.run(socket_module, nanny=nanny).values()) == [tls.__name__]


def test_only_the_runs_key_opens_the_scheduler_a_worker_or_its_nanny(pool):
    scheduler = pool.client.cluster.scheduler
    (worker,) = scheduler.workers.values()
    keyless = ssl.create_default_context()
    other_key = Security.temporary().get_connection_args("client")["ssl_context"]
    for context in (keyless, other_key):
        # They trust any server, so a refusal is the server's.
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE

    async def identify(address, **arguments):
        async with rpc(address, connection_args=arguments, timeout=0.5) as server:
            return (await server.identity())["type"]

    runs_key = pool.client.security.get_connection_args("client")
    servers = {"Scheduler": scheduler.address, "Worker": worker.address, "Nanny": worker.nanny}
    for kind, address in servers.items():
        assert address.startswith("tls://127.0.0.1:")
        with pytest.raises(OSError):
            asyncio.run(identify(address.replace("tls://", "tcp://")))
        for context in (keyless, other_key):
            with pytest.raises(OSError):
                asyncio.run(identify(address, ssl_context=context))
        assert pool.client.sync(identify, address, **runs_key) == kind
    assert pool.submit(("after",), 0, abs, -1).result(60) == 1, "the refusals broke nothing"
