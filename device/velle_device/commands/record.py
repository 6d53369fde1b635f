"""Give cues on screen and aloud, and record them as BDF+ for `velle train`."""

import logging
import shlex
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from velle_device.control.cues import (
    CALIBRATIONS,
    LONGEST_WAIT_S,
    REBOUND_S,
    REPLACEMENT_TRIALS,
    Cue,
    make_cues,
    word_of,
)
from velle_device.control.protocol import MarkCue, Say, SoundTone, StartRecording, Status, StopRecording
from velle_device.core.program import catch_stop_signals, count, names
from velle_device.runtime.settings import add_settings_arguments
from velle_shared.bundle.contents import REST
from velle_shared.core.errors import VelleError

if TYPE_CHECKING:
    from velle_device.control.attach import Device

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="OUT.bdf", help="default: a new file in the home folder")
    # Only the console can show flicker.
    parser.add_argument("--task", choices=[task for task in CALIBRATIONS if task != "flicker"], default="hands")
    parser.add_argument("--labels", type=names, default=(), metavar="yes,no", help="cues in place of the task's own")
    parser.add_argument("--trials", type=count, metavar="N", help="of each cue (default: about five minutes in all)")


def run(args: Namespace) -> None:
    stopping = catch_stop_signals()
    from velle_device.control.attach import attach
    from velle_device.storage.bdf import check_new_recording
    from velle_device.storage.recorder import new_recording_path

    calibration = CALIBRATIONS[args.task]
    labels, output = args.labels, args.output
    if args.task == "alphabet":
        from velle_device.console.recordings import alphabet_in_use

        labels = labels or alphabet_in_use(args.home)
        # Its name says what it is, so that the next sitting finds the words in use.
        output = output or new_recording_path(args.home, "alphabet-cued")
    n_each = args.trials or (REPLACEMENT_TRIALS if args.task == "alphabet" and args.labels else calibration.n_each)
    cues = make_cues(calibration, n_each, labels)
    if args.output:
        check_new_recording(args.output)
    with attach(args) as device:
        status = device.ask(StartRecording(str(output.absolute()) if output else ""))
        log.info("Pins: %s", ", ".join(f"{electrode.pin} {electrode.name}" for electrode in status.electrodes))
        log.info("This takes %.1f minutes. Ctrl-C keeps the trials so far.", sum(c.duration_s for c in cues) / 60)
        log.info("%s", calibration.instruction)
        device.ask(Say(calibration.instruction))
        _give_cues(device, cues, stopping)
        status = device.ask(StopRecording())
    if "recording" in status.problems:
        raise VelleError(status.problems["recording"])
    assert status.recording is not None
    if not status.recording.seconds:
        raise VelleError("No signal came, so nothing was recorded. Check the board with `velle-device check`.")
    counts = ", ".join(f"{n} {label}" for label, n in status.recording.trials.items()) or "no trials"
    decoder = "" if args.task == "hands" else f" --decoder {calibration.decoder}"
    print(f"Recorded {status.recording.path}: {counts}.")
    files = shlex.quote(status.recording.path)
    if args.task == "alphabet" and not args.output:
        files = f"{shlex.quote(str(Path(status.recording.path).parent))}/*-alphabet-cued.bdf"
    print(f"Train with: velle train {files}{decoder} -o {args.task}.velle")


def _give_cues(device: "Device", cues: Sequence[Cue], stopping: Callable[[], bool]) -> None:
    """Paced by the signal's own time. A trial is named aloud and ended by a tone, and the rest after it is silent."""
    warned: set[str] = set()
    for number, cue in enumerate(cues):
        print(
            "         rest" if cue.label == REST else f"{(number + 1) // 2:>3}/{len(cues) // 2:<4} {cue.label.upper()}",
            flush=True,
        )
        start_s = device.ask(MarkCue(cue.label, cue.duration_s)).t
        if cue.label != REST:
            device.ask(Say(word_of(cue.label)))
        status = _wait_until(device, start_s + cue.duration_s, stopping)
        if cue.label != REST:
            device.ask(SoundTone("stop"))
        elif number and status is None:
            _keep_rebound(device, start_s)
        if status is None:
            return
        bad = {f"{electrode.name} ({electrode.fault})" for electrode in status.electrodes if electrode.fault}
        if bad - warned:
            log.warning("Check %s.", ", ".join(sorted(bad)))
        warned = bad


def _keep_rebound(device: "Device", ended_s: float) -> None:
    deadline = time.monotonic() + LONGEST_WAIT_S
    _wait_until(device, ended_s + REBOUND_S, lambda: time.monotonic() > deadline)


def _wait_until(device: "Device", end_s: float, giving_up: Callable[[], bool]) -> Status | None:
    """None where the signal, the recording or the wait ends first."""
    while (status := device.wait()) and status.recording and status.recording.active and not giving_up():
        if status.t >= end_s:
            return status
    return None
