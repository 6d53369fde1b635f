"""Put a yes-or-no question to the wearer aloud, and then run this. It prints yes, no, or that it couldn't tell."""

import time
from argparse import ArgumentParser, Namespace
from contextlib import closing

from velle_device.home import add_home_argument
from velle_device.link.client import LinkClient, connect
from velle_device.link.protocol import Ask, GetStatus
from velle_device.program import add_json_argument, print_json
from velle_shared.errors import VelleError

_POLL_S = 0.2


def add_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    connection = connect(args.home)
    if connection is None:
        raise VelleError(f"No device is running in {args.home}. Start it with `velle-device run`.")
    with closing(LinkClient(connection)) as client:
        view = client.ask(Ask()).turns
        while view and view.state == "asking":
            time.sleep(_POLL_S)
            view = client.ask(GetStatus()).turns
    if view is None or view.answer is None:
        raise VelleError("The question was dropped, as the device's models changed. Ask it again.")
    if args.json:
        print_json(view.answer)
    elif view.answer.text:
        print(f"{view.answer.text.capitalize()} ({min(view.answer.confidence, 0.99):.0%} sure).")
    else:
        print("Couldn't tell.")
