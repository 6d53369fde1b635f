"""Run the whole loop on a simulated wearer, with no hardware and no download."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory


def add_arguments(parser: ArgumentParser) -> None:
    """The demo takes none."""


def run(args: Namespace) -> None:
    from velle_host.demo.hands import run_demo

    with TemporaryDirectory(prefix="velle-demo-") as folder:
        run_demo(Path(folder))
