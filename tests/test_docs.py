"""The examples in the README and docs/ run, and their links and settings exist."""

import json
import re
import runpy
import shlex
import shutil
import sys

import pytest
import typer

from forematch.cli.main import app
from forematch.settings import Settings
from tests.support.manual import ROOT, blocks, run
from tests.support.needs import require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readmes_curl_commands_give_what_it_shows(service):
    require(shutil.which("curl"), "curl")
    commands = [
        part for block in blocks("README.md", "sh") for part in block.split("\n\n") if part.startswith("curl")
    ]
    session, assignment, server = (json.loads(run(service.url, "sh", "-c", command)) for command in commands)
    assert (session["state"], server["status"]) == ("ready", "free")
    (shown,) = blocks("README.md", "json")
    assert assignment | {name: round(assignment[name], 1) for name in ("distance", "eta")} == json.loads(
        shown
    )


def readme_command(name):
    (line,) = (
        x for block in blocks("README.md", "sh") for x in block.splitlines() if f"forematch {name}" in x
    )
    return shlex.split(line, comments=True)[1:]


def test_the_readmes_demo_command_parses():
    name, *flags = readme_command("demo")
    assert typer.main.get_command(app).commands[name].make_context(name, flags).params["port"] == 8001


@pytest.mark.parametrize(
    ("name", "shortcut", "rows"),
    [("replay", "--trips=20", "guided nearest batched"), ("compare", "--policy=rs", "rs greedy optimum")],
)
def test_the_readmes_trials_run_on_the_example_files(service, name, shortcut, rows):
    command = [sys.executable, "-m", "forematch", *readme_command(name), shortcut, f"--url={service.url}"]
    assert {line.split()[0] for line in run(service.url, *command).splitlines()[2:]} == set(rows.split())


def test_the_example_files_are_what_their_generator_writes(tmp_path):
    runpy.run_path(ROOT / "examples/generate.py")["main"](tmp_path)
    kept = {path.name: path.read_text() for path in (ROOT / "examples").glob("*.*") if path.suffix != ".py"}
    assert [path.name for path in tmp_path.iterdir() if kept.pop(path.name) != path.read_text()] == []
    assert not kept


def test_the_example_of_reading_files_runs():
    assert run("", sys.executable, "-c", *blocks("docs/files.md", "python")).startswith("['d1', 'd2'")


def test_the_clients_first_example_runs(service):
    assert run(service.url, sys.executable, "-c", blocks("docs/client.md", "python")[0]).startswith(
        "d1 403.7"
    )


def test_the_clients_example_of_a_ride_runs(service):
    assert run(service.url, sys.executable, "-c", blocks("docs/client.md", "python")[1]) == "completed\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = target.partition("#")
        file = page.parent / path if path else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                target
            )


def test_every_setting_is_documented():
    text = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in text] == []


def test_the_pages_that_the_code_names_exist():
    files = [path for folder in ("service", "tests", "examples") for path in (ROOT / folder).rglob("*")]
    texts = [path.read_text(encoding="utf-8") for path in files if path.suffix in (".py", ".lua", ".js")]
    named = {name for text in texts for name in re.findall(r"\bdocs/[\w-]+\.md", text)}
    assert "docs/configuration.md" in named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
