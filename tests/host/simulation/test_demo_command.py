"""What `velle demo` does around the demos themselves, which are left out here since each trains a model."""

import os
import sys
from argparse import ArgumentParser
from pathlib import Path

import pytest

from velle_host.commands import demo
from velle_host.simulation.demo import console, hands


def run(*arguments):
    parser = ArgumentParser()
    demo.add_arguments(parser)
    demo.run(parser.parse_args(arguments))


def test_the_console_demo_gives_its_device_the_wav_dir(bundle, tmp_path, monkeypatch):
    served = []
    monkeypatch.setattr("velle_host.api.train", lambda recordings: bundle)
    monkeypatch.setattr(console, "serve_console", served.append)
    monkeypatch.chdir(tmp_path)
    run("--console", "--wav-dir", "heard")
    assert f"--wav-dir={tmp_path / 'heard'}" in served[0].device_flags


@pytest.mark.parametrize("has_engine", [False, True])
def test_the_demo_says_how_to_hear_a_wearer(has_engine, tmp_path, monkeypatch, capsys):
    if has_engine:
        (tmp_path / "espeak-ng").touch(0o755)
    monkeypatch.setitem(os.environ, "PATH", str(tmp_path))
    monkeypatch.setattr(hands, "run_demo", lambda folder: None)
    run()
    printed = capsys.readouterr().out
    assert f"{Path(sys.executable).parent}/velle demo speech" in printed
    assert ("install espeak-ng" in printed) != has_engine
