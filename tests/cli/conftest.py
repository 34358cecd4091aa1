import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest


class Shell:
    """Runs `forematch` in a scratch folder, with a temporary folder of its own."""

    def __init__(self, folder, temporary):
        self.folder, self.temporary = folder, temporary
        self.started = []

    def write(self, name, header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (self.folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return name

    def start(self, *args, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("FOREMATCH_")}
        process = subprocess.Popen(
            [sys.executable, "-m", "forematch", *map(str, args)],
            cwd=self.folder,
            env=inherited | {"TMPDIR": str(self.temporary)} | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self.started.append(process)
        return process

    def finish(self, process, status=0):
        out, err = process.communicate(timeout=120)
        assert process.returncode == status and "Traceback" not in err, err
        return out, err

    def run(self, *args, status=0, **variables):
        return self.finish(self.start(*args, **variables), status)


@pytest.fixture
def shell(tmp_path):
    with tempfile.TemporaryDirectory() as temporary:  # tmp_path is too long to hold a Unix socket.
        shell = Shell(tmp_path, Path(temporary))
        yield shell
        for process in shell.started:
            process.kill()
            process.wait()
