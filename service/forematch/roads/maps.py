"""Turns an OpenStreetMap file into what OSRM serves, once, and keeps that in the data folder."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from forematch.roads.programs import Programs, RoadsError, last_words, running
from forematch.roads.streets import trace_streets

BASE = "map.osrm"  # OSRM adds an ending to this for each file that it builds.
REPORT_SECONDS = 5

# OSRM tells a file's format by its name, and downloads come under any. So we go by its first bytes.
_ENDINGS_BY_START = {
    rb".{6}OSMHeader": "osm.pbf",
    rb"\x1f\x8b": "osm.gz",
    rb"BZh": "osm.bz2",
    rb".*<osm\b": "osm",
}
_START_BYTES = 1024
_ORIGIN_FILE = "origin"  # In each build's folder, it holds the path of the file that was built.

Progress = Callable[[str], None]


class _Source(NamedTuple):
    """An OpenStreetMap file that is to be built."""

    file: Path
    ending: str
    """The ending that its format should have."""
    build_name: str
    """A hash of the file and of the programs that build it."""


def _identify(file: Path, programs: Programs) -> _Source:
    try:
        with open(file, "rb") as content:
            start = content.read(_START_BYTES)
            content.seek(0)
            digest = hashlib.file_digest(content, "sha256")
    except OSError as error:
        raise RoadsError(f"Cannot read the map {file}: {error.strerror or error}.") from None
    ending = _ending_for(file, start)
    for part in (programs.profile, Path(programs.routed)):  # Each release of OSRM reads only its own files.
        digest.update(part.read_bytes())
    return _Source(file, ending, build_name=digest.hexdigest()[:16])


def _ending_for(file: Path, start: bytes) -> str:
    for pattern, ending in _ENDINGS_BY_START.items():
        if re.match(pattern, start, re.DOTALL):
            return ending
    raise RoadsError(f"{file} is not an OpenStreetMap file. Use .osm.pbf, .osm, .osm.gz or .osm.bz2.")


@contextmanager
def _build_lock(home: Path, progress: Progress) -> Iterator[None]:
    """Wait until no other process is building in `home`. Windows goes without."""
    with open(home / "build.lock", "a") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                progress(f"Waiting for another build in {home}")
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _run_step(title: str, command: list[str], log: Path, progress: Progress) -> bool:
    """Run one of OSRM's programs, with a report now and then. Returns whether it succeeded."""
    progress(title)
    began = time.monotonic()
    with running(command, log) as process:
        while True:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(REPORT_SECONDS) == 0
            progress(f"{title}: {time.monotonic() - began:.0f} s{_how_far(log)}")


def _how_far(log: Path) -> str:
    """Such as ", pass 3 at 60%", or nothing. OSRM counts to 100% several times in each step."""
    text = log.read_text(errors="replace")
    last_percentage = re.search(r" (\d\d%)[\s.]*\Z", text[-40:])
    if not last_percentage:
        return ""
    passes = max(1, text.count(" 10% "))
    return f", pass {passes} at {last_percentage[1]}"


def _build_in(folder: Path, source: _Source, programs: Programs, progress: Progress) -> None:
    link = folder / f"map.{source.ending}"
    try:
        link.symlink_to(source.file.resolve())
    except OSError:
        shutil.copyfile(source.file, link)
    shutil.copyfile(programs.profile, folder / "car.lua")
    shutil.copytree(programs.profile.with_name("lib"), folder / "lib")

    extract = [programs.extract, "--profile", "./car.lua", link.name]
    if source.ending == "osm.gz":  # The other formats do without this flag, which older releases lack.
        extract += ["--output", BASE]
    steps = {"reading the streets": extract, "preparing routes": [programs.contract, BASE]}
    log = folder / "build.log"
    for number, (what, command) in enumerate(steps.items(), 1):
        if not _run_step(f"Building the road map, step {number} of 2, {what}", command, log, progress):
            raise RoadsError(
                f"OSRM could not build a road map from {source.file}. It must be whole, hold roads for cars, "
                f"and fit in memory. OSRM's last words: {last_words(log)}"
            )
    link.unlink()
    trace_streets(folder / BASE)


def _build_and_keep(folder: Path, source: _Source, programs: Programs, progress: Progress) -> None:
    """Build beside `folder` and then rename, so that a folder of that name is always whole."""
    home = folder.parent
    origin = os.fsencode(source.file.resolve())
    unfinished = home / "draft"
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir()
    try:
        _build_in(unfinished, source, programs, progress)
        _remove_builds_of(origin, home)
        (unfinished / _ORIGIN_FILE).write_bytes(origin)
        unfinished.rename(folder)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    progress(f"The road map is built, and kept in {folder}")


def _remove_builds_of(origin: bytes, home: Path) -> None:
    for origin_file in list(home.glob(f"*/{_ORIGIN_FILE}")):
        if origin_file.read_bytes() == origin:
            shutil.rmtree(origin_file.parent)


def build_map(file: Path, programs: Programs, data_dir: Path, progress: Progress) -> Path:
    """The folder of the built map. A build from an earlier file at the same path is removed."""
    source = _identify(file.expanduser(), programs)
    home = data_dir.expanduser().resolve() / "roads"
    folder = home / source.build_name
    try:
        home.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        home.mkdir(exist_ok=True)
        if folder.exists():
            return folder
        with _build_lock(home, progress):
            if not folder.exists():  # The process that held the lock may have built it.
                _build_and_keep(folder, source, programs, progress)
    except OSError as error:
        raise RoadsError(f"Cannot keep the road map in {home}: {error.strerror}.") from None
    return folder
