"""Describe a recording, a folder of them, or a bundle."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from velle_device.core.program import add_json_argument, print_json
from velle_host.commands.reading import add_reading_arguments, describe_breaks, each_recording

if TYPE_CHECKING:
    from velle_host.recordings.recording import Recording


@dataclass(frozen=True)
class _Summary:
    """The fields are the keys of the JSON."""

    file: str
    rate: float
    channels: tuple[str, ...]
    n_samples: int
    duration_s: float
    events: dict[str, int]
    bad_channels: list[str]
    faults: dict[str, str]
    breaks_s: tuple[tuple[float, float], ...]
    guesses: tuple[str, ...]
    left_out: dict[str, str]
    n_rejected: int
    rejected_s: tuple[tuple[float, float], ...]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    if _is_bundle(args.file):
        _inspect_bundle(args)
        return
    summaries, pages = [], []
    for recording in each_recording([args.file], args):
        summaries.append(_summarise(recording))
        pages.append(_describe(summaries[-1], describe_breaks(recording)))
    if args.json:
        print_json(summaries[0] if len(summaries) == 1 else _total(summaries, args.file))
    else:
        print("\n\n".join(pages))


def _is_bundle(path: Path) -> bool:
    """By its name, or as a zip file with a manifest."""
    from velle_shared.bundle.archive import is_builtin

    if path.suffix.lower() == ".velle" or is_builtin(path):
        return True
    from velle_shared.core.archives import Archive

    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return any(member.filename == "manifest.json" for member in Archive(file).members)
    except (OSError, ValueError):
        return False


def _summarise(recording: "Recording") -> _Summary:
    from velle_host.recordings.recording import find_bad_electrodes

    faults = {name: str(fault) for name, fault in find_bad_electrodes(recording).items()}
    return _Summary(
        file=recording.name,
        rate=recording.rate_hz,
        channels=recording.channels,
        n_samples=recording.samples_uv.shape[1] - recording.n_filled,
        duration_s=recording.duration_s,
        events=recording.count_events(),
        bad_channels=list(faults),
        faults=faults,
        breaks_s=recording.breaks_s,
        guesses=recording.guesses,
        left_out=dict(recording.left_out),
        n_rejected=len(recording.rejected_s),
        rejected_s=recording.rejected_s,
    )


def _total(summaries: list[_Summary], folder: Path) -> dict[str, object]:
    """A folder has the same keys, for what a model could use of all its recordings, and then each one's own."""
    faults = {name: fault for summary in summaries for name, fault in summary.faults.items()}
    total = _Summary(
        file=str(folder),
        rate=min(summary.rate for summary in summaries),
        channels=tuple(name for name in summaries[0].channels if all(name in one.channels for one in summaries)),
        n_samples=sum(summary.n_samples for summary in summaries),
        duration_s=sum(summary.duration_s for summary in summaries),
        events=dict(sum((Counter(summary.events) for summary in summaries), Counter[str]())),
        bad_channels=list(faults),
        faults=faults,
        breaks_s=(),
        guesses=tuple(dict.fromkeys(guess for summary in summaries for guess in summary.guesses)),
        left_out={name: reason for summary in summaries for name, reason in summary.left_out.items()},
        n_rejected=sum(summary.n_rejected for summary in summaries),
        rejected_s=(),
    )
    return {**asdict(total), "recordings": summaries}


def _describe(summary: _Summary, breaks: str) -> str:
    lines = [
        f"{summary.file}: {summary.n_samples} samples, {summary.duration_s:.1f} s at {summary.rate:g} Hz",
        f"Electrodes ({len(summary.channels)}): {', '.join(summary.channels)}",
        "Bad electrodes: " + (", ".join(f"{name} ({fault})" for name, fault in summary.faults.items()) or "none"),
        "Events: " + (", ".join(f"{label} ({count})" for label, count in summary.events.items()) or "none"),
        "Breaks: " + (breaks if summary.breaks_s else "none"),
        *_describe_left_out(summary),
        *(f"Guessed: {guess}" for guess in summary.guesses),
    ]
    # A label is the file's text, and must not steer the terminal.
    return "\n".join("".join(letter if letter.isprintable() else "?" for letter in line) for line in lines)


def _describe_left_out(summary: _Summary) -> Iterator[str]:
    for reason in dict.fromkeys(summary.left_out.values()):
        yield f"Left out ({reason}): " + ", ".join(name for name, why in summary.left_out.items() if why == reason)
    if summary.rejected_s:
        times = ", ".join(f"{start_s:.1f}" for start_s, _ in summary.rejected_s[:5])
        more = ", ..." if summary.n_rejected > 5 else ""
        yield f"Left out (trials that the file rejects): {summary.n_rejected}, at {times}{more} s"


def _inspect_bundle(args: Namespace) -> None:
    from velle_device.runtime.wiring import trained_pins
    from velle_shared.bundle import load_bundle

    bundle = load_bundle(args.file)
    wired = trained_pins([bundle])
    pins = {name: wired.index(name) + 1 for name in bundle.electrodes}
    if args.json:
        print_json(
            {
                "decoder": bundle.decoder,
                "cleaner": bundle.cleaner.name,
                "rate": bundle.signal.rate_hz,
                "channels": bundle.electrodes,
                "pins": pins,
                "classes": bundle.task.classes,
                "events": bundle.task.events,
                "model_bytes": bundle.model_bytes,
                "whole_turn": bundle.turn is not None,
                "credit": bundle.credit,
                "scores": bundle.scores,
                **({"retraining": bundle.retraining} if bundle.retraining else {}),
            }
        )
        return
    if bundle.scores:
        print(bundle.scores.verdict)
    if bundle.retraining:
        print(bundle.retraining.verdict)
    print(f"{args.file}: {bundle.decoder} ({bundle.model_bytes / 1000:.0f} kB), cleaner {bundle.cleaner.name}")
    print("Classes:", ", ".join(bundle.task.classes))
    print("Pins:", ", ".join(f"{pin} {name}" for name, pin in pins.items()) or "any")
    if bundle.turn:
        print("It reads whole turns.")
    if bundle.credit:
        print(bundle.credit)
