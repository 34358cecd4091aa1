"""Finds OSRM's programs, and runs them so that none outlives the process that started it."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

BESIDE_PYTHON = Path(sys.prefix, "osrm")
# The wheel asks for Python 3.12, but its programs need no Python at all.
PIP_ARGUMENTS = "install --upgrade --only-binary :all: --python-version 3.12 osrm-bindings --target"
# Where the car profile may be, from the folder of the programs.
_PROFILES = ("../share/profiles/car.lua", "../share/osrm/profiles/car.lua", "/opt/car.lua")
# This shell kills its own process group as soon as its input closes.
_WATCHDOG = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
_MOST_LOG_CHARACTERS = 500


class RoadsError(Exception):
    """The local router cannot run. The message says what to do."""


@dataclass(frozen=True)
class Programs:
    """The paths of one installation of OSRM: its three programs, and its profile for cars."""

    extract: str
    contract: str
    routed: str
    profile: Path


def _how_to_install() -> str:
    if sys.version_info >= (3, 12):
        install = "Install the roads extra: run pip install '.[roads]' in Forematch's folder"
    else:
        command = f"{shlex.quote(sys.executable)} -m pip {PIP_ARGUMENTS} {shlex.quote(str(BESIDE_PYTHON))}"
        install = f"The roads extra needs Python 3.12. On this Python, get its programs with `{command}`"
    return (
        f"OSRM is not installed. {install}. That works on Linux, Apple silicon and Windows. Elsewhere, put "
        "OSRM's programs on PATH, or run OSRM yourself and name it in FOREMATCH_ROUTERS."
    )


def find_programs() -> Programs:
    """From the roads extra, from its wheel unpacked beside this Python, or from PATH."""
    package = importlib.util.find_spec("osrm")  # Importing it would load a library that 3.11 cannot.
    homes = list(package.submodule_search_locations or []) if package else []
    homes.append(str(BESIDE_PYTHON / "osrm"))
    folders = [os.path.join(home, "bin") for home in homes]
    for folder in [*folders, None]:
        programs = _programs_in(folder)
        if programs:
            return programs
    raise RoadsError(_how_to_install())


def _programs_in(folder: str | None) -> Programs | None:
    """The installation in a folder, if it is whole. With no folder, PATH is searched."""
    found = [shutil.which(f"osrm-{name}", path=folder) for name in ("extract", "contract", "routed")]
    if not all(found):
        return None
    extract, contract, routed = (os.path.abspath(str(program)) for program in found)
    for place in _PROFILES:
        profile = Path(extract).resolve().parent / place
        if profile.is_file():
            return Programs(extract, contract, routed, profile.resolve())
    return None


@contextmanager
def running(command: list[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """The program runs until the block ends, or this process does, even by SIGKILL.

    It runs in the folder of its log, as OSRM refuses any path with a space in it.
    It shares a process group with a watchdog, whose input is a pipe from this process. Ctrl-C does not reach
    that group, so a router lasts while the service drains.
    """
    with ExitStack() as cleanup:
        group = None
        environment = dict(os.environ)
        try:
            if os.name == "posix":
                watchdog = subprocess.Popen(_WATCHDOG, stdin=subprocess.PIPE, process_group=0)
                cleanup.enter_context(watchdog)
                group = watchdog.pid
            else:  # The wheel keeps its DLLs apart.
                environment["PATH"] += f"{os.pathsep}{Path(command[0], '../../../osrm_bindings.libs')}"
            with open(log, "wb") as output:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    cwd=log.parent,
                    env=environment,
                    process_group=group,
                )
        except OSError as error:
            raise RoadsError(f"Cannot run {command[0]}: {error}.") from None
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        yield process


def last_words(log: Path) -> str:
    """Why a program ended: the first two errors in its log, or else the last line."""
    lines = log.read_text(errors="replace").strip().splitlines()
    errors = [line.partition("[error]")[2].strip() for line in lines if "[error]" in line]
    return " ".join(errors[:2] or lines[-1:])[:_MOST_LOG_CHARACTERS]
