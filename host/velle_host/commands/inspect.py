"""Describe a recording or a bundle."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.program import print_json
from velle_host.commands.arguments import add_json_argument
from velle_host.commands.reading import add_reading_arguments, read_one
from velle_shared.bundle import load_bundle


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    if args.file.suffix.lower() == ".velle":
        _inspect_bundle(args)
    else:
        _inspect_recording(args)


def _inspect_recording(args: Namespace) -> None:
    recording = read_one(args.file, args)
    from velle_host.bad_electrodes import find_bad_electrodes

    bad, events = find_bad_electrodes(recording), recording.count_events()
    if args.json:
        print_json(
            {
                "rate": recording.rate_hz,
                "channels": recording.channels,
                "n_samples": recording.samples_uv.shape[1],
                "events": events,
                "bad_channels": list(bad),
                "faults": bad,
                "breaks_s": recording.breaks_s,
            }
        )
        return
    print(f"{recording.name}: {recording.duration_s:.1f} s at {recording.rate_hz:g} Hz")
    print(f"Electrodes ({len(recording.channels)}):", " ".join(recording.channels))
    print("Bad electrodes:", ", ".join(f"{name} ({fault})" for name, fault in bad.items()) or "none")
    print("Events:", ", ".join(f"{label} ({count})" for label, count in events.items()) or "none")
    if recording.breaks_s:
        print(f"Gaps and joins: {len(recording.breaks_s)}, the first at {recording.breaks_s[0][0]:.1f} s")


def _inspect_bundle(args: Namespace) -> None:
    bundle = load_bundle(args.file)
    if args.json:
        print_json(
            {
                "decoder": bundle.decoder,
                "cleaner": bundle.cleaner.name,
                "rate": bundle.signal.rate_hz,
                "channels": bundle.electrodes,
                "classes": bundle.task.classes,
                "events": bundle.task.events,
                "model_bytes": len(bundle.model),
                "scores": bundle.scores,
            }
        )
        return
    if bundle.scores:
        print(bundle.scores.verdict)
    print(f"{args.file}: {bundle.decoder} ({len(bundle.model) / 1000:.0f} kB), cleaner {bundle.cleaner.name}")
    print("Classes:", ", ".join(bundle.task.classes))
    pins = bundle.pins or bundle.electrodes
    print("Pins:", ", ".join(f"{pins.index(name) + 1} {name}" for name in bundle.electrodes))
