"""Show the models, the link to the board, the electrodes and the last command."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from velle_device.electrode_table import electrode_table
from velle_device.home import add_home_argument
from velle_device.link.client import ask_if_running
from velle_device.link.protocol import GetStatus, Status
from velle_device.program import add_json_argument, print_json, printable


def add_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    from velle_device.store.models import ModelStore

    installed = ModelStore(args.home).installed()
    status = ask_if_running(args.home, GetStatus())
    if args.json:
        print_json({"running": status is not None, "installed": installed, "device": status})
        return
    lines = []
    for model in installed:
        if model.current:
            lines.append(f"Model: {model.name} ({model.decoder}: {', '.join(model.classes)})")
            lines.append(f"  {model.scores.verdict if model.scores else 'It has no score.'}")
        elif model.damaged:
            lines.append(f"Damaged, and passed over: {model.name}")
    if not any(model.current for model in installed):
        lines.append(f"No model is installed in {args.home}.")
    lines += _describe(status) if status else ["The device is not running."]
    print("\n".join(map(printable, lines)))
    if status:
        print(f"\n{electrode_table(status.electrodes)}")


def _describe(status: Status) -> Iterator[str]:
    last = status.last_command
    if status.call is not None:
        yield f"CALLING: {status.call}"
    yield f"State: {status.state.replace('_', ' ')}, after {status.t:.0f} s of signal"
    if status.pause_left_s is not None:
        yield f"The pause ends in {math.ceil(status.pause_left_s / 60)} min."
    losing = f", losing {status.lost_share:.1%} of its samples" if 0 < status.lost_share < 1 else ""
    yield f"Link: {status.link} ({status.source}, {status.driver} driver){losing}"
    yield f"Last command: {last.label}, {status.t - last.t:.0f} s ago" if last else "Last command: none yet"
    yield from (f"Problem with {part}: {message}" for part, message in status.problems.items())
