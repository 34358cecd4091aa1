"""Real servers for tests and benchmarks, on loopback. Each is a context manager that cleans up."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from forematch.store.embedded import server_binary, server_environment


def wait_until(condition, what="the condition", seconds=30.0, pause=0.02):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds:g} s for {what}")
        time.sleep(pause)
    return value


def let_children_hear_ctrl_c():
    """A shell's background job ignores SIGINT, and every child would inherit that.

    A handler is not inherited. So with one that does nothing, only this process goes on ignoring the signal.
    """
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda number, frame: None)


def free_port():
    """A port below the range that the system hands to clients, so that a restart finds it still free."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def engine_binary(engine):
    """The path of "valkey" (the embedded one) or "redis" (the system's), or None."""
    return str(server_binary()) if engine == "valkey" else shutil.which("redis-server")


class Running:
    """A child process with a scratch folder and a log. `start` may be called again once it has stopped."""

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="forematch-test-"))
        self.port = free_port()
        self.process = None

    def launch(self, command, is_ready, **options):
        with open(self.folder / "output.log", "ab") as log:
            self.process = subprocess.Popen(
                command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )
        wait_until(lambda: self.process.poll() is not None or is_ready(), f"{command[0]} to start", 60)
        assert self.process.poll() is None, self.log
        return self

    @property
    def log(self):
        return (self.folder / "output.log").read_text(errors="replace")

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        if self.process.poll() is None:
            self.process.send_signal(how)
            self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(40)
        finally:
            self.process.kill()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.process:
            self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


class RedisServer(Running):
    """Options are redis.conf directives, with underscores for hyphens. It keeps nothing unless told to."""

    def __init__(self, engine="valkey", **options):
        super().__init__()
        self.engine = engine
        self.options = {"port": self.port, "bind": "127.0.0.1", "save": ""} | options
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis(
            "127.0.0.1",
            self.port,
            password=options.get("requirepass"),
            protocol=2,
            socket_timeout=10,
            retry=Retry(NoBackoff(), 0),
        )

    def answers(self):
        with suppress(redis.RedisError):
            return self.client.ping()

    def settle(self):
        """Wait out any rewrite of the append-only file, and any freeing in the background."""
        busy = ("aof_rewrite_in_progress", "aof_rewrite_scheduled", "lazyfree_pending_objects")
        wait_until(lambda: not any(map(self.client.info().get, busy)), "Redis to settle", 120, 0.2)

    def cpu_seconds(self):
        usage = self.client.info("cpu")
        return usage["used_cpu_user_main_thread"] + usage["used_cpu_sys_main_thread"]

    def start(self):
        flags = []
        for name, value in self.options.items():
            flags += [f"--{name.replace('_', '-')}", *(str(value).split() or [""])]
        return self.launch([engine_binary(self.engine), *flags], self.answers, env=server_environment())


class Forematch(Running):
    """`forematch serve`, with settings as keywords. Without `redis_url` it runs the embedded server."""

    def __init__(self, launcher=(), **settings):
        super().__init__()
        self.launcher = list(launcher)
        self.settings = {"port": self.port} | settings
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    @property
    def environment(self):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("FOREMATCH_")}
        return inherited | {f"FOREMATCH_{name.upper()}": str(value) for name, value in self.settings.items()}

    def answers(self, path="/healthz"):
        with suppress(httpx.TransportError):
            return self.http.get(path).status_code == 200

    def start(self):
        command = [*self.launcher, sys.executable, "-m", "forematch", "serve"]
        return self.launch(command, self.answers, env=self.environment)

    def solver_processes(self):
        found = []
        for process in self.descendants():
            with suppress(psutil.Error):
                if "solving.process" in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()
