import subprocess
import sys

PROGRAM = """
import signal, typer
from forematch.cli.common.exits import guarded

typer.run(guarded(lambda: exec("signal.raise_signal(signal.SIGINT)")))
"""


def test_ctrl_c_inside_an_exec_still_exits_with_130(tmp_path):
    (tmp_path / "interrupted.py").write_text(PROGRAM)
    assert subprocess.run([sys.executable, "-m", "interrupted"], cwd=tmp_path, check=False).returncode == 130


def test_ctrl_c_reaches_a_command_when_the_tests_run_as_a_background_job():
    test = f"{__file__}::test_ctrl_c_inside_an_exec_still_exits_with_130"
    ignoring_ctrl_c = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    command = [*ignoring_ctrl_c, sys.executable, "-m", "pytest", "-p", "no:cacheprovider", test]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
