import subprocess
import sys

PROGRAM = """
import signal, typer
from forematch.cli.common.exits import guarded

signal.signal(signal.SIGINT, signal.default_int_handler)
typer.run(guarded(lambda: exec("signal.raise_signal(signal.SIGINT)")))
"""


def test_ctrl_c_inside_an_exec_still_exits_with_130(tmp_path):
    (tmp_path / "interrupted.py").write_text(PROGRAM)
    assert subprocess.run([sys.executable, "-m", "interrupted"], cwd=tmp_path, check=False).returncode == 130
