"""Show each electrode's state and impedance."""

from argparse import ArgumentParser, Namespace
from collections import Counter

from msgspec import structs

from velle_device.electrode_table import electrode_table
from velle_device.link.protocol import GetStatus, MeasureImpedance
from velle_device.program import add_json_argument, not_negative, print_json
from velle_device.settings import add_settings_arguments


def add_arguments(parser: ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument("--seconds", type=not_negative, default=3.0, metavar="N", help="how long to watch (default: 3)")
    add_json_argument(parser)


def run(args: Namespace) -> None:
    from velle_device.runtime.attach import attach

    seen: Counter[tuple[int, str | None]] = Counter()
    with attach(args) as device:
        end_s = device.ask(GetStatus()).t + max(args.seconds, 1)
        while status := device.wait():
            seen.update((electrode.pin, electrode.fault) for electrode in status.electrodes)
            if status.t >= end_s:
                break
        # The test current disturbs the signal, so it comes last.
        status = device.ask(MeasureImpedance())
    commonest = dict(sorted(seen, key=seen.__getitem__))
    electrodes = [structs.replace(electrode, fault=commonest.get(electrode.pin)) for electrode in status.electrodes]
    if args.json:
        print_json({"source": status.source, "electrodes": electrodes})
    else:
        print(electrode_table(electrodes))
