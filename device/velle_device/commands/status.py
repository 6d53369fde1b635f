"""Show the models, the link to the board, the electrodes and the last command."""

from argparse import ArgumentParser, Namespace
from contextlib import closing

from velle_device.electrode_table import electrode_table
from velle_device.home import add_home_argument
from velle_device.link.client import LinkClient, connect
from velle_device.link.protocol import GetStatus, Status
from velle_device.program import add_json_argument, print_json


def add_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    from velle_device.store.models import ModelStore

    installed = ModelStore(args.home).installed()
    status = None
    if connection := connect(args.home):
        with closing(LinkClient(connection)) as client:
            status = client.ask(GetStatus())
    if args.json:
        print_json({"running": status is not None, "installed": installed, "device": status})
        return
    for model in installed:
        if model.current:
            print(f"Model: {model.name} ({model.decoder}: {', '.join(model.classes)})")
            print(f"  {model.scores.verdict if model.scores else 'It has no score.'}")
        elif model.damaged:
            print(f"Damaged, and passed over: {model.name}")
    if not any(model.current for model in installed):
        print(f"No model is installed in {args.home}.")
    print(_describe(status) if status else "The device is not running.")


def _describe(status: Status) -> str:
    last = status.last_command
    return "\n".join(
        [
            f"State: {status.state.replace('_', ' ')}, after {status.t:.0f} s of signal",
            f"Link: {status.link} ({status.source}, {status.driver} driver)",
            f"Last command: {last.label}, {status.t - last.t:.0f} s ago" if last else "Last command: none yet",
            *(f"Problem with {part}: {message}" for part, message in status.problems.items()),
            "",
            electrode_table(status.electrodes),
        ]
    )
