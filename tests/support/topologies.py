"""Real Redis Clusters and Sentinel groups on loopback, with or without TLS and passwords."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import quote, urlencode

import redis
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from forematch.store.keys import session_keys
from tests.support.processes import RedisServer, engine_binary, free_port, wait_until

SLOTS = 16384
DURABLE = {"appendonly": "yes", "appendfsync": "always"}


@contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def holds(condition):
    """`condition`, but false while a server is away."""

    def check():
        with suppress(redis.RedisError):
            return condition()

    return check


def slot_of(session_id):
    return key_slot(session_keys(session_id)[0])


class Certificate:
    """Self-signed for 127.0.0.1, so it is its own authority. Servers and clients both present it."""

    def __init__(self, folder, name="redis"):
        self.file, self.key = str(folder / f"{name}.crt"), str(folder / f"{name}.key")
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        files = ["-out", self.file, "-keyout", self.key]
        subprocess.run([*request.split(), *subject, *files], check=True, capture_output=True)
        self.options = {"ssl_ca_certs": self.file, "ssl_certfile": self.file, "ssl_keyfile": self.key}


def url_of(kind, nodes, path="", **query):
    """`kind` is "", "+cluster" or "+sentinel". The nodes say whether it takes TLS."""
    tls, password = nodes[0].tls, query.pop("password", nodes[0].password)
    hosts = ",".join(f"127.0.0.1:{node.port}" for node in nodes)
    options = {name: value for name, value in ((tls.options if tls else {}) | query).items() if value}
    credentials = f":{quote(password, safe='')}@" if password else ""
    scheme = "rediss" if tls else "redis"
    return f"{scheme}{kind}://{credentials}{hosts}/{path}?{urlencode(options, quote_via=quote)}"


class Node(RedisServer):
    """A server whose settings are in a file, which Sentinel can rewrite so that a restart keeps its role."""

    flags = ()

    def __init__(self, engine="valkey", tls=None, password=None, lines=(), **options):
        super().__init__(engine, repl_diskless_sync_delay=0, **options)
        self.tls, self.password = tls, password
        if password:
            self.options |= {"requirepass": password, "masterauth": password}
        if tls:
            self.options |= {"port": 0, "tls_port": self.port, "tls_replication": "yes", "tls_cluster": "yes"}
            self.options |= {"tls_cert_file": tls.file, "tls_key_file": tls.key, "tls_ca_cert_file": tls.file}
        settings = [
            f"{name.replace('_', '-')} {value if value != '' else repr('')}"
            for name, value in self.options.items()
        ]
        (self.folder / "redis.conf").write_text("\n".join([*settings, *lines, ""]))
        self.url = url_of("", [self])
        self.client = redis.Redis(
            "127.0.0.1",
            self.port,
            password=password,
            protocol=2,
            socket_timeout=10,
            retry=Retry(NoBackoff(), 0),
            **({"ssl": True, **tls.options} if tls else {}),
        )
        self.client.response_callbacks.clear()  # Replies as Redis sends them, but for INFO.
        self.client.set_response_callback("INFO", redis.Redis(protocol=2).response_callbacks["INFO"])
        self.call = self.client.execute_command

    def start(self):
        command = [engine_binary(self.engine), str(self.folder / "redis.conf"), *self.flags]
        return self.launch(command, self.answers)

    @property
    def is_primary(self):
        return self.call("ROLE")[0] == b"master"

    def is_followed(self):
        """Whether a replica has confirmed a new write, which it does a moment after it has synced."""
        pipeline = self.client.pipeline(transaction=False)
        return pipeline.publish("probe", "").wait(1, 100).execute()[1] and self.call("ROLE")[2]


class Sentinel(Node):
    flags = ("--sentinel",)


class Group:
    """Servers that start and stop together."""

    def __enter__(self):
        with ExitStack() as self._stack:
            self.start()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def run(self, node):
        self._stack.enter_context(node)
        self._stack.callback(node.stop, signal.SIGKILL)  # On SIGTERM a primary waits for its replicas.
        return node


class Watched(Group):
    """A primary and a replica under Sentinel."""

    def __init__(self, engine="valkey", sentinels=3, tls=None, password=None, **options):
        self._common, self._options, self._count = (engine, tls), options, sentinels
        self._password = password

    def start(self):
        def node(**more):
            return self.run(Node(*self._common, self._password, **self._options, **more))

        first = node()
        self.nodes = [first, node(replicaof=f"127.0.0.1 {first.port}")]
        wait_until(first.is_followed, "the replica")
        lines = [
            f"sentinel monitor main 127.0.0.1 {first.port} {self._count // 2 + 1}",
            "sentinel down-after-milliseconds main 1000",
            "sentinel failover-timeout main 3000",
            *([f"sentinel auth-pass main {self._password}"] if self._password else []),
        ]
        secret = self._password and f"sentinel-{self._password}"
        self.sentinels = [self.run(Sentinel(*self._common, secret, lines)) for _ in range(self._count)]
        # Sentinel's own periods are seconds long. Five pings must outlast a second, though: it promotes
        # no replica whose INFO is older than that, and during a failover it asks only once a second.
        for sentinel in self.sentinels:
            periods = ("INFO-PERIOD", 200, "PING-PERIOD", 500, "PUBLISH-PERIOD", 200, "ASK-PERIOD", 100)
            sentinel.call("SENTINEL", "DEBUG", *periods, "TILT-PERIOD", 500)
        self.url = url_of(
            "+sentinel", self.sentinels, "main", password=self._password, sentinel_password=secret
        )
        self.settle()

    def _views(self):
        replies = [sentinel.call("SENTINEL", "MASTER", "main") for sentinel in self.sentinels]
        return [dict(zip(reply[::2], reply[1::2], strict=True)) for reply in replies]

    @property
    def primary(self):
        """The one that the Sentinels agree on, or None."""
        ports = {int(view[b"port"]) for view in self._views()}
        return next((node for node in self.nodes if ports == {node.port}), None)

    def replica_of(self, primary):
        return next(node for node in self.nodes if node is not primary)

    def settle(self):
        """Wait until a failover could begin, and return the primary."""

        def settled():
            wanted = (b"master", 1, self._count - 1)
            known = [
                (v[b"flags"], int(v[b"num-slaves"]), int(v[b"num-other-sentinels"])) for v in self._views()
            ]
            primary = self.primary
            return set(known) == {wanted} and primary and primary.is_followed() and primary

        return wait_until(holds(settled), "the Sentinels to settle", 60)

    def await_successor(self, old):
        wait_until(lambda: self.primary not in (old, None), "Sentinel to promote the replica", 60)


class Cluster(Group):
    """Three shards, each with a replica if asked."""

    def __init__(self, engine="valkey", replicated=False, tls=None, password=None, **options):
        self._arguments, self._replicated = (engine, tls, password), replicated
        self._options = {"cluster_enabled": "yes", "cluster_node_timeout": 1000} | options

    def start(self):
        options = self._options | {
            "cluster_replica_validity_factor": 0,
            "cluster_allow_replica_migration": "no",
        }
        count = 6 if self._replicated else 3
        self.nodes = [
            self.run(Node(*self._arguments, cluster_port=free_port(), **options)) for _ in range(count)
        ]
        self._ids = {node: node.call("CLUSTER", "MYID") for node in self.nodes}
        for shard, node in enumerate(self.nodes[:3]):
            node.call("CLUSTER", "ADDSLOTSRANGE", shard * SLOTS // 3, (shard + 1) * SLOTS // 3 - 1)
        for number, node in enumerate(self.nodes):
            node.call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for number, node in enumerate(self.nodes):
            for other in self.nodes[:number]:
                node.call("CLUSTER", "MEET", "127.0.0.1", other.port, other.options["cluster_port"])
        for primary, replica in zip(self.nodes, self.nodes[3:], strict=False):
            command = ("CLUSTER", "REPLICATE", self._ids[primary])
            wait_until(holds(lambda node=replica, command=command: node.call(*command)), "the nodes to meet")
        self.url = url_of("+cluster", self.nodes[:2])
        self.settle()

    @property
    def running(self):
        return [node for node in self.nodes if node.process.poll() is None]

    @property
    def primaries(self):
        return [node for node in self.running if node.is_primary]

    def _layout(self, node):
        """Each range of slots with its ports, the primary's first, as `node` sees them."""
        spans = node.call("CLUSTER", "SLOTS")
        return tuple(sorted((first, last, *(each[1] for each in nodes)) for first, last, *nodes in spans))

    def settle(self):
        def settled():
            whole = all(b"cluster_state:ok" in node.call("CLUSTER", "INFO") for node in self.nodes)
            calm = not any(b"fail" in node.call("CLUSTER", "NODES") for node in self.nodes)
            roles = {node.call("CLUSTER", "NODES").count(b"slave") for node in self.nodes}
            owners = {tuple(span[:3] for span in self._layout(node)) for node in self.nodes}
            agreed = len(owners) == 1 and roles == {len(self.nodes) - 3}
            followed = not self._replicated or all(node.call("ROLE")[2] for node in self.primaries)
            return whole and calm and agreed and followed

        wait_until(holds(settled), "the cluster to settle", 60, pause=0.05)

    def owner(self, session_id):
        slot, spans = slot_of(session_id), self._layout(self.running[0])
        port = next(span[2] for span in spans if span[0] <= slot <= span[1])
        return next(node for node in self.nodes if node.port == port)

    def replica_of(self, primary):
        return next(node for node in self.running if node.call("ROLE")[2] == primary.port)

    def await_successor(self, session_id, old):
        wait_until(lambda: self.owner(session_id) is not old, "the cluster to promote the replica", 60)

    def migrate(self, session_id, between=lambda: None):
        """Move a session's slot to another shard a key at a time, calling `between` before each."""
        slot, source = slot_of(session_id), self.owner(session_id)
        target, *others = [node for node in self.primaries if node is not source]
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", self._ids[source])
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", self._ids[target])
        while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, 1):
            between()
            source.call("MIGRATE", "127.0.0.1", target.port, keys[0], 0, 10_000)
        between()
        for node in (target, source, *others):
            node.call("CLUSTER", "SETSLOT", slot, "NODE", self._ids[target])
        self.settle()
        return target
