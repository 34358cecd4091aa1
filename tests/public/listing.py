"""Reads and writes the listings of public names.

    python -m tests.public.listing COMMIT    writes listings/COMMIT.txt, for a release
    python -m tests.public.listing           writes listings/unreleased.txt, for the working tree

A listing holds only what the other releases' listings lack. Under each [module], a line has a name with its
parameters, or a class's fields, as in Stamp.{day, clock}.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.public import names

ROOT = Path(__file__).parents[2]
LISTINGS = Path(__file__).parent / "listings"
UNRELEASED = LISTINGS / "unreleased.txt"


def read(path):
    """A listing's entries, in the form that `names.public_names` gives."""
    entries = []
    module = None
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith("["):
            module = line.strip("[]")
            entries.append(f"{module}:")
        elif "{" in line:
            owner, _, fields = line.rstrip("}").partition(".{")
            entries += [f"{module}:{owner}.{field}" for field in fields.split(", ")]
        elif line:
            entries.append(f"{module}:{line}")
    return entries


def write(path, entries):
    lines = []
    heading = None
    for entry in entries:
        module, _, line = entry.partition(":")
        if module != heading:
            heading = module
            lines += ["", f"[{module}]"]
        owner, _, field = line.partition(".")
        if "(" in line or not field:
            lines += [line] if line else []
        elif lines[-1].startswith(f"{owner}.{{"):
            lines[-1] = f"{lines[-1].rstrip('}')}, {field}}}"
        else:
            lines.append(f"{owner}.{{{field}}}")
    path.write_text("".join(f"{line}\n" for line in lines[1:]), encoding="utf-8")


def names_in(service):
    """The public names of the package in this folder. A process of its own imports it."""
    environment = os.environ | {"PYTHONPATH": str(service)}
    return json.loads(subprocess.check_output([sys.executable, names.__file__], env=environment))


def names_at(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "service"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        return names_in(Path(folder) / "service")


def main(commit=None):
    target = LISTINGS / f"{commit}.txt" if commit else UNRELEASED
    entries = names_at(commit) if commit else names_in(ROOT / "service")
    releases = set(LISTINGS.glob("*.txt")) - {target, UNRELEASED}
    listed = {entry for path in releases for entry in read(path)}
    write(target, [entry for entry in entries if entry not in listed])


if __name__ == "__main__":
    main(*sys.argv[1:])
