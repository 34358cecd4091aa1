"""Deployments, each with the faults that can befall it. A fault returns once its cause has been removed."""

import random
import signal
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from types import MappingProxyType

import httpx
import psutil
import redis

from forematch.store.keys import REMINDERS_KEY
from forematch.store.scripts import script
from tests.faults.load import id_in_the_slot_of
from tests.support import town
from tests.support.processes import Forematch, RedisServer, has_ended, wait_until
from tests.support.proxy import Fate, Proxy
from tests.support.topologies import DURABLE, Cluster, Watched, holds, paused

WORKER = "multiprocessing.spawn"
OUTRUNNING_ROWS = 35_000


def children(service, word):
    """The service's living child processes with `word` in their command line."""
    found = []
    for process in psutil.Process(service.process.pid).children():
        with suppress(psutil.Error):
            if word in " ".join(process.cmdline()):
                found.append(process)
    return found


def worker_talking_to(service, port):
    """The worker at the other end of the connection from this port, if there still is one."""
    for process in children(service, WORKER):
        with suppress(psutil.Error):
            if any(each.raddr and each.raddr.port == port for each in process.net_connections()):
                return process
    return None


def kill(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()
    wait_until(lambda: has_ended(process), "a killed process to end")


def await_end(processes):
    wait_until(lambda: all(map(has_ended, processes)), "every child process to end", 40)


@contextmanager
def memory_full(client):
    client.config_set("maxmemory", 1)
    try:
        yield
    finally:
        client.config_set("maxmemory", 0)


def is_apply(command):
    return command[:2] == [b"EVALSHA", script("apply").sha]


class Rig:
    """The faults of the service itself. Subclasses provide Redis, and add its faults."""

    faults = ("kill_worker", "kill_planners", "kill_service", "terminate_service", "outrun_view")
    session_options = MappingProxyType({})

    def __init__(self, seed=0, **settings):
        self.random = random.Random(seed)
        self._settings = {"workers": 2, "access_log": False} | settings

    def __enter__(self):
        with ExitStack() as stack:
            self.service = stack.enter_context(Forematch(**self.provide(stack) | self._settings))
            wait_until(lambda: self.service.answers("/readyz"), "the service to be ready")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self.log = self.service.log
        self._stack.close()

    def deal(self, count):
        """The names of so many faults, from a shuffled deck, so that all occur about equally often."""
        deck = []
        for _ in range(count):
            deck = deck or self.random.sample(self.faults, len(self.faults))
            yield deck.pop()

    def strike(self, load, fault):
        """Returns once every client has had answers again."""
        time.sleep(self.random.random() / 20)  # Out of step with the clients.
        getattr(self, fault)(load)
        load.advance(1)

    def kill_worker(self, load):
        """It is the one that has just set a session's only timers."""

        def kill_the_one_that_answers():
            with load.abandoning_rides() as port:
                if worker := worker_talking_to(self.service, port):
                    kill(worker)
                return worker

        wait_until(kill_the_one_that_answers, "a worker")

    def outrun_view(self, load):
        """One worker sleeps while the other writes more than the log keeps. The fleet must be tracked."""
        session, quiet = load.sessions[0], {"connection": "close"}

        def feed():
            with suppress(httpx.TransportError):
                answer = session.http.patch(
                    session.path + "/servers", json={"servers": load.parked}, headers=quiet
                )
                return answer.status_code == 200

        wait_until(lambda: len(children(self.service, WORKER)) == 2, "both workers")
        wait_until(lambda: session.http.get("/healthz", headers=quiet).is_success, "a fresh connection")
        with paused(self.random.choice(children(self.service, WORKER)).pid):
            for _ in range(OUTRUNNING_ROWS // len(load.parked)):
                wait_until(feed, "a feed to be taken")

    def kill_planners(self, load):
        for process in wait_until(self.service.solver_processes, "a solver"):
            kill(process)

    def kill_service(self, load):
        family = self.service.descendants()
        with load.abandoning_rides():
            self.service.stop(signal.SIGKILL)
        self.service.start()
        await_end(family)

    def terminate_service(self, load):
        family = self.service.descendants()
        assert self.service.stop() == 0, self.service.log
        await_end(family)
        self.service.start()


class OneServer(Rig):
    faults = (*Rig.faults, "kill_redis", "pause_redis", "flush_scripts", "fill_memory", "drop_connections")

    def pause_redis(self, load):
        with paused(self.redis_pid()):
            load.await_refusal("store_unavailable")

    def flush_scripts(self, load):
        self.client.script_flush()

    def fill_memory(self, load):
        with memory_full(self.client):
            load.await_refusal("store_full")

    def drop_connections(self, load):
        self.client.client_kill_filter(_type="normal", skipme=True)


class Embedded(OneServer):
    def provide(self, stack):
        return {"data_dir": "data"}

    @property
    def client(self):
        return redis.Redis(unix_socket_path=str(self.service.folder / "data" / "valkey.sock"))

    def redis_pid(self):
        return self.client.info()["process_id"]

    def kill_redis(self, load):
        with load.abandoning_rides():
            kill(psutil.Process(self.redis_pid()))
        wait_until(holds(lambda: self.client.ping()), "the embedded server to be back")


class Roads(Embedded):
    """With the generated town's router, which the service restarts."""

    faults = (*Embedded.faults, "kill_router", "pause_router")
    session_options = MappingProxyType({"router": "local"})

    def provide(self, stack):
        file = Path(stack.enter_context(TemporaryDirectory())) / "town.osm"
        file.write_text(town.as_osm())
        return super().provide(stack) | {"roads": file}

    def _router(self):
        def find():
            with suppress(psutil.Error):
                return [each for each in self.service.descendants() if each.name() == "osrm-routed"]

        return wait_until(find, "the router")[0]

    def kill_router(self, load):
        kill(self._router())

    def pause_router(self, load):
        with paused(self._router().pid):
            load.advance()


class External(OneServer):
    """A Redis that syncs each write, behind a proxy."""

    faults = (*OneServer.faults, "lose_reply")

    def __init__(self, seed=0, engine="redis", **settings):
        super().__init__(seed, **settings)
        self._engine = engine

    def provide(self, stack):
        self.redis = stack.enter_context(RedisServer(self._engine, **DURABLE))
        self.client = self.redis.client
        self.proxy = stack.enter_context(Proxy(self.redis.port))
        return {"redis_url": self.proxy.url}

    def redis_pid(self):
        return self.redis.process.pid

    def kill_redis(self, load):
        with load.abandoning_rides():
            self.redis.stop(signal.SIGKILL)
        self.redis.start()

    def lose_reply(self, load):
        before = self.proxy.lost_replies
        self.proxy.once(Fate.LOSE_REPLY, is_apply)
        wait_until(lambda: self.proxy.lost_replies > before, "a reply to be lost")


def kill_ahead_of_replica(load, primary, replica):
    """Kill a primary that holds writes which its replica has not seen and never will."""
    with load.abandoning_rides(), paused(replica.process.pid):
        primary.call("CLIENT", "KILL", "TYPE", "replica")
        load.await_refusal("not_replicated")
        primary.stop(signal.SIGKILL)


class Sentinels(Rig):
    faults = ("kill_worker", "outrun_view", "kill_primary", "pause_primary", "kill_replica", "kill_sentinel")

    def provide(self, stack):
        self.group = stack.enter_context(Watched(**DURABLE))
        return {"redis_url": self.group.url, "replicas": 1, "replica_timeout_seconds": 0.3}

    def kill_primary(self, load):
        old = self.group.settle()
        kill_ahead_of_replica(load, old, self.group.replica_of(old))
        self.group.await_successor(old)
        old.start()
        self.group.settle()

    def pause_primary(self, load):
        """It wakes up still taking writes, as one does that was cut off."""
        old = self.group.settle()
        with paused(old.process.pid):
            self.group.await_successor(old)
        self.group.settle()

    def kill_replica(self, load):
        replica = self.group.replica_of(self.group.settle())
        replica.stop(signal.SIGKILL)
        load.await_refusal("not_replicated")
        replica.start()

    def kill_sentinel(self, load):
        sentinel = self.random.choice(self.group.sentinels)
        sentinel.stop(signal.SIGKILL)
        load.advance()
        sentinel.start()


class Shards(Rig):
    faults = (
        "kill_worker",
        "outrun_view",
        "kill_primary",
        "kill_directory",
        "switch_primary",
        "migrate_slot",
        "flush_scripts",
    )

    def provide(self, stack):
        self.cluster = stack.enter_context(Cluster(replicated=True, **DURABLE))
        return {"redis_url": self.cluster.url, "replicas": 1, "replica_timeout_seconds": 0.3}

    def _pick(self, load):
        self.cluster.settle()
        session_id = self.random.choice(load.sessions).id
        return session_id, self.cluster.owner(session_id)

    def kill_primary(self, load):
        self._kill_owner(load, *self._pick(load))

    def kill_directory(self, load):
        """Kill the primary that has the reminders of every session's timers."""
        self.cluster.settle()
        neighbour = id_in_the_slot_of(REMINDERS_KEY.decode())
        self._kill_owner(load, neighbour, self.cluster.owner(neighbour))

    def _kill_owner(self, load, session_id, old):
        kill_ahead_of_replica(load, old, self.cluster.replica_of(old))
        self.cluster.await_successor(session_id, old)
        old.start()
        self.cluster.settle()

    def switch_primary(self, load):
        session_id, old = self._pick(load)
        self.cluster.replica_of(old).call("CLUSTER", "FAILOVER")
        self.cluster.await_successor(session_id, old)
        self.cluster.settle()

    def migrate_slot(self, load):
        self.cluster.migrate(self._pick(load)[0], between=lambda: time.sleep(0.03))

    def flush_scripts(self, load):
        for node in self.cluster.nodes:
            node.call("SCRIPT", "FLUSH")
