"""Drop the newest model and return to the last good one."""

from argparse import ArgumentParser, Namespace

from velle_device.home import add_home_argument


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("slot", nargs="?", choices=("main", "switch"), help="default: the one that was flashed last")
    add_home_argument(parser)


def run(args: Namespace) -> None:
    from velle_device.store.models import ModelStore

    model = ModelStore(args.home).rollback(args.slot)
    print(f"The {model.slot} model is {model.name} again, flashed on {model.date.astimezone():%Y-%m-%d at %H:%M}.")
