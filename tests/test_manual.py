"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

from tests.support import messages, succeeded, write_edf
from velle_device.runtime.settings import Settings
from velle_device.storage.toml_file import parse_toml
from velle_host.simulation.wearer import simulate_run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def with_runs(tmp_path, monkeypatch):
    """A working folder with the three recordings that the examples name."""
    codes = {"rest": "T0", "left": "T1", "right": "T2"}
    for number in (1, 2, 3):
        run = simulate_run(3, number)
        events = tuple(replace(event, label=codes[event.label]) for event in run.events)
        write_edf(replace(run, events=events), tmp_path / f"run{number}.edf")
    monkeypatch.chdir(tmp_path)


def test_the_readmes_loop_on_your_own_recording(with_runs):
    (script,) = [example for example in examples("README.md", "sh") if "velle train" in example]
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = succeeded(subprocess.run(["sh", "-ec", script], capture_output=True, text=True, env=environment))
    assert len(messages("\n".join(re.findall(r"^\{.*", printed, re.MULTILINE)), "command")) >= 4


def test_the_api_pages_examples(with_runs, capsys):
    for example in examples("docs/api.md", "python"):
        exec(example, {})
    printed = capsys.readouterr().out
    assert printed.startswith("This model beats chance")
    assert re.search(r"^[\d.]+ (left|right) [\d.]+$", printed, re.MULTILINE)


@pytest.mark.parametrize("package", ["velle_shared", "velle_device", "velle_host"])
def test_every_public_name_exists_and_is_on_the_api_page(package):
    module = import_module(package)
    for name in module.__all__:
        assert getattr(module, name).__name__ in (ROOT / "docs" / "api.md").read_text()


def test_the_example_settings_are_valid():
    (example,) = examples("docs/commands.md", "toml")
    assert parse_toml(example, Settings, "the example").outputs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
