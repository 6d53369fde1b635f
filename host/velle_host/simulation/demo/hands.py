"""The main demo: train, flash, decode an unseen run through an emulated Cyton, and talk by turns."""

import logging
import subprocess
import sys
from pathlib import Path

import msgspec

from velle_device import Communicator
from velle_device.sources.cyton_wire import CYTON
from velle_host.deployment.transfer import flash
from velle_host.metrics.self_paced import answers
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import find_trials
from velle_host.simulation.emulator.board import Emulator, play_recording
from velle_host.simulation.talking import SimulatedBody, TurnTaker
from velle_host.simulation.wearer import RATE_HZ, simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle, Task, save_bundle
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

log = logging.getLogger(__name__)

_SPEED = 20.0
_PHRASE = "I would like a drink, please."


def run_demo(folder: Path) -> None:
    print("The wearer here is simulated, and much easier to decode than a real person.\n", flush=True)
    log.info("1/4 Training on two runs of imagined left and right hand movements")
    bundle = run_training([simulate_run(8, seed) for seed in (1, 2)], TrainOptions(), progress=True).bundle
    save_bundle(bundle, folder / "demo.velle")
    log.info("2/4 Flashing the bundle (its int8 models have %d kB) to a device folder", bundle.model_bytes // 1000)
    flash(folder / "demo.velle", folder / "device")
    log.info("3/4 Streaming an unseen run through an emulated Cyton into velle-device, at %g times speed\n", _SPEED)
    unseen = simulate_run(6, seed=3)
    _show(_stream(unseen, folder / "device"), unseen, bundle.task)
    log.info("4/4 Talking by turns: the device says what each hand means, and the wearer imagines one")
    _talk(bundle)


def _talk(bundle: Bundle) -> None:
    wearer = TurnTaker(Communicator([bundle], RATE_HZ), SimulatedBody(seed=4))
    wearer.live(10)
    wearer.device.ask()
    _show_turns(wearer, 'A carer asks "Are you thirsty?", and the wearer means yes.', "yes", "answer")
    _show_turns(wearer, f'The wearer wakes the device, and means "{_PHRASE}"', _PHRASE, "speech")


def _show_turns(wearer: TurnTaker, title: str, goal: str, ends_with: str) -> None:
    began_s = wearer.t
    wearer.messages.clear()
    result = wearer.live(480, goal, ends_with)
    print(f"\n{title}")
    for message in wearer.messages:
        if message["type"] == "prompt":
            print(f"{message['t'] - began_s:4.0f} s   {message['text']}")
    print(f"{wearer.t - began_s:4.0f} s   Said by imagery: {(result and result['text']) or '(nothing)'}")


def _stream(recording: Recording, home: Path) -> list[Command]:
    with Emulator(play_recording(recording, CYTON), CYTON, _SPEED) as emulator:
        run = [
            "run",
            "--home",
            str(home),
            "--source",
            f"cyton:{emulator.port}",
            "--seconds",
            str(recording.duration_s),
        ]
        device = subprocess.run([sys.executable, "-m", "velle_device", *run], capture_output=True, text=True)
    if device.returncode:
        raise VelleError(f"The device runtime failed: {device.stderr.strip()}")
    messages = map(msgspec.json.decode, device.stdout.splitlines())
    return [msgspec.convert(message, Command) for message in messages if message["type"] == "command"]


def _show(commands: list[Command], recording: Recording, task: Task) -> None:
    pairs = answers(commands, find_trials(recording, task), task)
    print(f"{'time':>6}   {'cue':<7}{'command':<9}after")
    n_right = 0
    for trial, command in pairs:
        cue = task.commands[trial.label]
        came = f"{command.label:<9}{command.t - trial.start_s:.1f} s" if command else "(silent)"
        print(f"{trial.start_s:4.0f} s   {cue:<7}{came}{'   wrong' if command and command.label != cue else ''}")
        n_right += command is not None and command.label == cue
    n_other = len(set(commands) - {command for _, command in pairs})
    print(f"\nSimulated wearer: {n_right} of {len(pairs)} cues got the right command. Other commands: {n_other}.")
