"""What goes over the wire to a router, and what becomes of connections that misbehave."""

import asyncio
import shutil
import socket
import ssl
import struct
import subprocess
import sys
from contextlib import asynccontextmanager, suppress

import pytest

from forematch.roads.connections import Connections
from forematch.roads.failures import Dropped
from tests.support.needs import require
from tests.support.processes import free_port
from tests.support.roads import reply
from tests.support.topologies import Certificate

TARGET = "/a%2fb/../%7Ec/table/v1/car/1.5,2;-3,4?sources=0;1&radiuses=unlimited;9"


@asynccontextmanager
async def serving(answer, *, credentials="", tls=None):
    """Connections to a server that calls `answer(writer)` for each request, and the requests that it got."""
    requests = []

    async def serve(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                requests.append(await reader.readuntil(b"\r\n\r\n"))
                await answer(writer)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server, asyncio.timeout(30):
        port = server.sockets[0].getsockname()[1]
        connections = Connections(f"{'https' if tls else 'http'}://{credentials}127.0.0.1:{port}")
        try:
            yield connections, requests
        finally:
            await connections.close()


async def say_yes(writer):
    writer.write(reply(b"yes"))


def reset(writer):
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()


@pytest.mark.parametrize("credentials", ["", "me:%E2%82%AC%40@"])
def test_a_call_is_sent_as_written_at_its_known_length_whatever_the_proxies_and_cookies(
    credentials, monkeypatch
):
    async def set_cookie(writer):
        writer.write(b"HTTP/1.1 200 OK\r\nSet-Cookie: a=%s\r\nContent-Length: 0\r\n\r\n" % (b"b" * 10_000))

    async def run():
        async with serving(set_cookie, credentials=credentials) as (connections, requests):
            await connections.get(TARGET)
            await connections.get(TARGET)
            assert requests[0].startswith(f"GET {TARGET} HTTP/1.1\r\n".encode())
            assert [len(request) for request in requests] == [connections.request_bytes(TARGET)] * 2
            assert (b"Authorization: Basic bWU64oKsQA==\r\n" in requests[0]) == bool(credentials)

    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.delenv("no_proxy", raising=False)
    monkeypatch.delenv("NO_PROXY", raising=False)
    asyncio.run(run())


def test_a_call_is_repeated_on_a_new_connection_when_every_idle_one_is_dead():
    used = set()

    async def answer_once(writer):
        if writer in used:
            reset(writer)
        else:
            used.add(writer)
            await say_yes(writer)

    async def run():
        async with serving(answer_once) as (connections, requests):
            await asyncio.gather(*(connections.get("/") for _ in range(4)))
            assert (await connections.get("/")).body == b"yes"
            assert (len(requests), len(used)) == (6, 5)

    asyncio.run(run())


def test_a_call_that_is_always_hung_up_on_is_sent_twice():
    async def hang_up(writer):
        writer.close()

    async def run():
        async with serving(hang_up) as (connections, requests):
            with pytest.raises(Dropped):
                await connections.get("/")
            assert len(requests) == 2

    asyncio.run(run())


def test_an_answer_that_breaks_off_is_asked_for_again():
    writers = []

    async def break_the_first(writer):
        writers.append(writer)
        if len(writers) == 1:
            writer.write(reply(b"yes")[:-1])
            reset(writer)
        else:
            await say_yes(writer)

    async def run():
        async with serving(break_the_first) as (connections, _):
            assert (await connections.get("/")).body == b"yes"

    asyncio.run(run())


@pytest.mark.parametrize("stray", ["late", "unasked"])
def test_a_stray_answer_does_not_pass_for_the_next_calls(stray):
    writers = []
    asked = asyncio.Event()

    async def answer(writer):
        writers.append(writer)
        asked.set()
        if stray == "unasked" or len(writers) > 1:
            await say_yes(writer)

    async def run():
        async with serving(answer) as (connections, _):
            first = asyncio.create_task(connections.get("/"))
            await asked.wait()
            if stray == "late":
                first.cancel()
            await asyncio.wait([first])
            writers[0].write(reply(b"stray"))
            await asyncio.sleep(0.05)  # For it to arrive, of which the client gives no sign.
            assert (await connections.get("/")).body == b"yes"

    asyncio.run(run())


def test_a_certificate_must_come_from_a_trusted_authority(tmp_path, monkeypatch):
    require(shutil.which("openssl"), "openssl")
    certificate = Certificate(tmp_path, "router")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate.file, certificate.key)

    async def run():
        async with serving(say_yes, tls=tls) as (connections, _):
            return (await connections.get("/")).body

    with pytest.raises(ssl.SSLCertVerificationError):
        asyncio.run(run())
    monkeypatch.setenv("SSL_CERT_FILE", certificate.file)
    assert asyncio.run(run()) == b"yes"


def test_only_a_process_that_has_a_router_loads_aiohttp():
    code = """
import sys
import forematch.api.server, forematch.cli.main, forematch.roads.local
from forematch.roads.router import Router
from forematch.settings import Settings
print("aiohttp" in sys.modules)
Router("town", "http://127.0.0.1", Settings())
print("aiohttp" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]
