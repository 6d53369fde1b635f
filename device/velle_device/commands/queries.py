"""The commands that ask something of the device or its wearer, and print the answer."""

import math
import sys
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from msgspec import structs

from velle_device.control.client import LinkClient, ask_if_running, connect
from velle_device.control.electrode_table import electrode_table
from velle_device.control.protocol import Ask, CancelQuestion, GetStatus, MeasureImpedance, Status
from velle_device.core.program import add_json_argument, not_negative, print_json, printable
from velle_device.runtime.settings import add_settings_arguments
from velle_device.storage.home import add_home_argument
from velle_shared.core.errors import VelleError

_POLL_S = 0.2
_N_STEPS = 480


def check_arguments(parser: ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument("--seconds", type=not_negative, default=3.0, metavar="N", help="how long to watch (default: 3)")
    add_json_argument(parser)


def check(args: Namespace) -> None:
    """Show each electrode's state and impedance."""
    from velle_device.control.attach import attach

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


def status_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    add_json_argument(parser)


def status(args: Namespace) -> None:
    """Show the models, the link to the board, the electrodes and the last command."""
    from velle_device.storage.models import ModelStore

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


def ask_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "choices", nargs="*", metavar="CHOICE", help='such as "tea, coffee, water" (default: yes or no)'
    )
    status_arguments(parser)


def ask(args: Namespace) -> None:
    """Put a question to the wearer aloud, and then run this. It prints their answer, or that it couldn't tell."""
    # With commas, those part the choices, however a shell has cut them up.
    typed = " ".join(args.choices)
    choices = tuple(typed.split(",") if "," in typed else args.choices)
    connection = connect(args.home)
    if connection is None:
        raise VelleError(f"No device is running in {args.home}. Start it with `velle-device run`.")
    with closing(LinkClient(connection)) as client:
        view = client.ask(Ask(choices)).turns
        try:
            while view and view.state != "resting" and view.answer is None:
                time.sleep(_POLL_S)
                view = client.ask(GetStatus()).turns
        except KeyboardInterrupt:
            ask_if_running(args.home, CancelQuestion())
            raise
    if view is None or view.answer is None:
        raise VelleError("The question was dropped, as the device's models changed. Ask it again.")
    if args.json:
        print_json(view.answer)
    elif view.answer.text:
        text = printable(view.answer.text)
        print(f"{text[0].upper()}{text[1:]} ({min(view.answer.confidence, 0.99):.0%} sure).")
    else:
        print("Couldn't tell.")


def bench_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    parser.add_argument("--model", type=Path, metavar="M.velle", help="default: the current one in --home")
    add_json_argument(parser)


def bench(args: Namespace) -> None:
    """Measure how much of this machine a model needs."""
    import resource

    import numpy as np

    from velle_device.core.model import load_tested, open_pipeline
    from velle_device.storage.models import ModelStore
    from velle_shared.core.stage import STEP_S
    from velle_shared.filtering.resample import Stepper

    bundles = [load_tested(args.model)] if args.model else ModelStore(args.home).current()
    if not bundles:
        raise VelleError(f"No model is installed in {args.home}. Run `velle flash`, or give --model.")
    test = bundles[0].self_test
    pipeline = open_pipeline(bundles[0], test.rate_hz)
    stepper = Stepper(len(test.samples_uv), test.rate_hz)
    # The self-test's few seconds of the wearer, played forward and back so that they join without a jump.
    there_and_back_uv = np.hstack((test.samples_uv, test.samples_uv[:, ::-1]))
    steps_ms: list[float] = []
    while len(steps_ms) < _N_STEPS:
        for step_uv in stepper.split(there_and_back_uv):
            began = time.thread_time()
            list(pipeline.push(step_uv))
            steps_ms.append(1000 * (time.thread_time() - began))
    mean_ms, slow_ms = float(np.mean(steps_ms)), float(np.percentile(steps_ms, 99))
    share = mean_ms / 1000 / STEP_S
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    if args.json:
        print_json({"step_ms": mean_ms, "p99_ms": slow_ms, "core_share": share, "memory_mb": memory_mb})
    else:
        print(
            f"A step takes {mean_ms:.2f} ms ({slow_ms:.2f} ms at the 99th percentile), which is {share:.1%} of a core."
        )
        print(f"Memory: {memory_mb:.0f} MB.")
