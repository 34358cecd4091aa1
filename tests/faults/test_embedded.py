"""The life of a service on its own data folder: kills, restarts, a rival, SIGTERM, backup and restore."""

import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest
import redis

from forematch.store.embedded import MALLOC_TUNING, EmbeddedError, EmbeddedServer, server_binary
from forematch.store.urls import parse_url
from tests.faults.calls import new_session, places, raw_post
from tests.faults.load import Load
from tests.faults.rigs import Embedded, await_end
from tests.support.http import Session, expect
from tests.support.processes import Forematch, wait_until


def refuses_connections(service):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", service.port)) != 0


@pytest.mark.parametrize("workers", [1, 2])
def test_kills_lose_nothing_and_sigterm_drains(workers):
    with Embedded(workers=workers) as rig:
        service = rig.service
        with Load(service, seed=workers, backends=1 if workers == 2 else 0) as load:
            rig.kill_redis(load)
            load.advance()
            rig.kill_service(load)  # Restarts it at once, and sees every old process end.
            if workers == 1:  # Each start is slow, and two workers are seen to drain below.
                load.advance()
                rig.terminate_service(load)
        assert load.tally["no answer"]

        session, family = load.sessions[0], service.descendants()
        request = {"session_id": session.id, "id": "last", "location": {"lat": 48.1, "lon": 11.5}}
        with (
            raw_post(service, "/requests", request, holding_back=5) as (connection, rest),
            service.http.stream("GET", session.path + "/events") as events,
        ):
            service.process.send_signal(signal.SIGTERM)
            assert events.read().endswith(b"\n\n")  # It would raise if the stream were cut off.
            wait_until(lambda: refuses_connections(service), "the port to close")
            assert service.process.poll() is None
            connection.sendall(rest)
            assert connection.recv(1000).startswith(b"HTTP/1.1 201")
        assert service.process.wait(40) == 0
        await_end(family)
        assert "Traceback" not in service.log


def test_a_second_service_is_refused_and_a_live_backup_restores(tmp_path):
    live, restored = tmp_path / "live", tmp_path / "restored"
    with Forematch(data_dir=live) as service:
        with (
            pytest.raises(AssertionError, match="in use by another Forematch"),
            (rival := Forematch(data_dir=live)),
        ):
            pass
        assert rival.process.returncode == 1

        session = new_session(service, 100, policy="bbgn")
        before = session.assign_all(places(40))
        with redis.Redis(unix_socket_path=str(live / "valkey.sock")) as client:
            client.bgsave()
            wait_until((live / "dump.rdb").exists, "the backup")
        restored.mkdir()
        shutil.copy(live / "dump.rdb", restored)
        after = session.assign_all(places(40, seed=2), first=40)

    with Forematch(data_dir=restored) as service:
        session = Session(service.http, session.id)
        assert [each["id"] for each in expect(service.http.get("/sessions"), 200)["items"]] == [session.id]
        assert session.items("assignments") == before
        assert session.assign_all(places(40, seed=2), first=40) == after
    with EmbeddedServer(restored) as url, redis.Redis.from_url(url) as client:
        assert client.xlen(f"forematch:{{{session.id}}}:assignments") == 80  # The backup is not used again.


def write_and_stop(folder):
    with EmbeddedServer(folder) as url, redis.Redis.from_url(url) as client:
        client.set("kept", "yes")
    return next(folder.glob("appendonlydir/*.incr.aof"))


def read(folder):
    with EmbeddedServer(folder) as url, redis.Redis.from_url(url) as client:
        return client.get("kept")


def test_a_copy_of_a_stopped_folder_opens_at_a_path_too_long_for_a_socket(tmp_path):
    write_and_stop(tmp_path / "data")
    copy = shutil.copytree(tmp_path / "data", tmp_path / ("long ü " * 20))
    with EmbeddedServer(copy) as url, redis.Redis.from_url(url) as client:
        assert client.get("kept") == b"yes"
    assert not Path(parse_url(url).addresses[0][0]).parent.exists()


def test_a_write_that_a_crash_cut_short_is_dropped(tmp_path):
    with open(write_and_stop(tmp_path), "ab") as log:
        log.write(b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$4\r\nkept\r\n$2\r\nno\r\n*1\r\n$4\r\nEX")
    assert read(tmp_path) == b"yes"


def test_a_damaged_log_stops_the_start_and_is_left_as_it_is(tmp_path):
    log = write_and_stop(tmp_path)
    damaged = b"damage" + log.read_bytes()
    log.write_bytes(damaged)
    with pytest.raises(EmbeddedError, match=r"did not start.*append only file"):
        read(tmp_path)
    assert log.read_bytes() == damaged


@pytest.mark.skipif(sys.platform != "linux", reason="The setting is glibc's")
@pytest.mark.parametrize("own", [None, "glibc.malloc.arena_max=2"])
def test_the_servers_allocator_is_tuned_unless_the_user_has_done_so(tmp_path, monkeypatch, own):
    monkeypatch.delenv("GLIBC_TUNABLES", raising=False)
    if own:
        monkeypatch.setenv("GLIBC_TUNABLES", own)
    wrapper = tmp_path / "server"  # Valkey overwrites its environment with its title, so /proc cannot tell.
    wrapper.write_text(f'#!/bin/sh\nprintf %s "$GLIBC_TUNABLES" > seen\nexec "{server_binary()}" "$@"\n')
    wrapper.chmod(0o700)
    monkeypatch.setattr("forematch.store.embedded.server_binary", lambda: wrapper)
    with EmbeddedServer(tmp_path):
        assert (tmp_path / "seen").read_text() == (own or MALLOC_TUNING)
