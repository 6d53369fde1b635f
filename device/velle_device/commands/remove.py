"""Take the main model or the switch off the device, with its earlier versions."""

from argparse import ArgumentParser, Namespace

from velle_device.home import add_home_argument


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("slot", choices=("main", "switch"), help="which of the two")
    add_home_argument(parser)


def run(args: Namespace) -> None:
    from velle_device.store.models import ModelStore

    model = ModelStore(args.home).remove(args.slot)
    print(f"Removed {model.name}. The device now has no {model.slot} model.")
