import re
import signal

from forematch.client import Client
from tests.support.processes import wait_until


def test_it_opens_the_guided_session_and_cleans_up_on_ctrl_c(shell):
    browser, visited = shell.folder / "browser", shell.folder / "visited"
    browser.write_text('#!/bin/sh\necho "$1" > visited\n')
    browser.chmod(0o755)
    process = shell.start("demo", "--port", 0, BROWSER=str(browser), FOREMATCH_API_KEYS="key")
    page = process.stdout.readline()
    url, session_id = re.fullmatch(r"(http://127\.0\.0\.1:\d+)/#/sessions/(demo-\w+-guided)\n", page).groups()
    with Client(url, api_key="key") as client:
        wait_until(lambda: client.session(session_id)["assigned"], "a request")
    wait_until(lambda: visited.exists() and visited.read_text() == page, "the browser")
    process.send_signal(signal.SIGINT)
    shell.finish(process)
    assert not list(shell.temporary.iterdir())
