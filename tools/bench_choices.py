"""How long a simulated wearer takes to pick one of a partner's four choices, by each route. Needs `VELLE_DATA`.

    python -m tools.bench_choices [--routes switch mouthing imagery]

Each wearer is spliced from real recordings that their model never saw, and talks to the device's own code. A try starts
on a new device that has had a minute of signal, and runs from the question to its answer, prompts and all. The device
adds "none of these", which is never the goal. An unheeded question gets whole recordings, with no regard for the turns.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from statistics import median
from typing import NamedTuple

import numpy as np

from tools import bench_fade, bench_mouthing
from tools.bench_board import MISSED
from tools.bench_talk import LEAD_S, RATE_HZ, SplicedWearer, physionet_pieces
from tools.bench_unasked import RELAXING_S, clenches
from tools.protocols import data_folder, protocol_p
from velle_device import Communicator
from velle_device.communication.conversation.question import question_menu, seconds_for
from velle_host import read_recording, train
from velle_host.simulation.talking import Body, Message, TurnTaker, reaction_s
from velle_host.training.trainer import run_training
from velle_shared import load_bundle
from velle_shared.core.stage import Array

CHOICES = ("tea", "coffee", "water", "juice")
_WARM_UP_S, _LIMIT_S = 60.0, seconds_for(question_menu(CHOICES)) + 2


class Try(NamedTuple):
    """One question. With no `goal`, the wearer chooses nothing."""

    goal: str | None
    answer: str | None
    seconds: float


class Jaw:
    """Real rest, to which a real clench is added wherever one is planned."""

    def __init__(self, rest: Callable[[float], Array], clenches_uv: list[Array], rate_hz: int, seed: int) -> None:
        self.rate_hz, self._rng, self._clenches_uv = rate_hz, np.random.default_rng(seed), clenches_uv
        self._samples_uv, self._n_read = rest(_WARM_UP_S + _LIMIT_S + 10), 0

    def plan(self, side: str, go_s: float, stop_s: float) -> None:
        clench_uv = self._clenches_uv[self._rng.integers(len(self._clenches_uv))]
        first = max(round(go_s * self.rate_hz), self._n_read)
        self._samples_uv[:, first : first + clench_uv.shape[1]] += clench_uv

    def read(self, n_samples: int) -> Array:
        self._n_read += n_samples
        return self._samples_uv[:, self._n_read - n_samples : self._n_read]


class Presser(TurnTaker):
    """Clenches on hearing the goal, and to confirm it, but misses one press in ten."""

    def __init__(self, device: Communicator, body: Body, rng: np.random.Generator) -> None:
        super().__init__(device, body)
        self._rng, self._pressed_s, self._is_meant = rng, -np.inf, False

    def _follow(self, messages: list[Message], goal: str) -> None:
        for message in messages:
            if message["type"] == "turn":
                self._is_meant = [goal] in message["options"].values()
            wanted = (goal, "Confirm") if self._is_meant else (goal,)
            if message["type"] == "prompt" and message["text"] in wanted and self._rng.random() >= MISSED:
                self._pressed_s = max(message["t"] + reaction_s(self._rng), self._pressed_s + RELAXING_S)
                self.body.plan("select", self._pressed_s, self._pressed_s)


class WordPicker(TurnTaker):
    """Mouths the word that the device has given to the goal."""

    def __init__(self, device: Communicator, body: Body, rng: np.random.Generator) -> None:
        super().__init__(device, body)
        self._rng = rng

    def _follow(self, messages: list[Message], goal: str) -> None:
        for turn in (message for message in messages if message["type"] == "turn"):
            if words := [word for word, texts in turn["options"].items() if goal in texts]:
                # The recorded trials hold a usual reaction time already.
                self.body.plan(words[0], turn["go_s"] + reaction_s(self._rng) - 0.3, turn["stop_s"])


def goals(n_heeded: int, n_unheeded: int = 0) -> list[str | None]:
    return [*islice(cycle(CHOICES), n_heeded), *[None] * n_unheeded]


def ask(wearer: TurnTaker, goal: str | None) -> Try:
    wearer.live(_WARM_UP_S)
    if goal and isinstance(wearer.body, SplicedWearer):
        wearer.body.rest()
    wearer.device.ask(CHOICES)
    if (answer := wearer.live(_LIMIT_S, goal, "answer")) is None:
        raise RuntimeError("A question outlasted its time.")
    return Try(goal, answer.get("text"), wearer.t - _WARM_UP_S)


def by_switch() -> Iterator[Try]:
    """Those who choose nothing are the real people of protocol I. A short recording turns back at its end."""
    switch, path, rng = load_bundle("builtin:switch"), data_folder() / "switch/run2.edf", np.random.default_rng(0)
    rest, clenches_uv = bench_fade.Wearer(path, 0).rest, clenches(switch, run := read_recording(path))
    for seed, goal in enumerate(goals(60)):
        jaw = Jaw(rest, clenches_uv, round(run.rate_hz), seed)
        yield ask(Presser(Communicator([switch], run.rate_hz), jaw, rng), goal)
    for idle in map(read_recording, sorted(data_folder().glob("idle/*/*.edf"))):
        device, n_warm = Communicator([switch], idle.rate_hz), round(_WARM_UP_S * idle.rate_hz)
        n_samples = round((_WARM_UP_S + _LIMIT_S) * idle.rate_hz)
        samples_uv = np.pad(idle.samples_uv, ((0, 0), (0, n_samples)), "reflect")[:, :n_samples]
        device.push(samples_uv[:, :n_warm])
        device.ask(CHOICES)
        pushed = (one for block in np.array_split(samples_uv[:, n_warm:], 48, axis=1) for one in device.push(block))
        answer = next(message for message in pushed if message["type"] == "answer")
        yield Try(None, answer.get("text"), answer["t"] - _WARM_UP_S)


def by_mouthing() -> Iterator[Try]:
    """The sittings of protocol M."""
    first, *later = (data_folder() / f"alphabet/sitting{number}.edf" for number in (1, 3, 4))
    bundle = train([first], decoder="tfr-cnn", rest="rest")
    tests = [read_recording(path).pick(bundle.electrodes) for path in later]
    resting, rate_hz = bench_mouthing.word_pieces(tests), round(tests[0].rate_hz)
    for seed, goal in enumerate(goals(40, 10)):
        rng, pieces = np.random.default_rng(seed), resting if goal else resting | {"run": [t.samples_uv for t in tests]}
        mouth = bench_mouthing.SplicedMouth(pieces, rate_hz, 0.0, rng)
        yield ask(WordPicker(Communicator([bundle], rate_hz), mouth, rng), goal)


def by_imagery() -> Iterator[Try]:
    """Protocol P's people, on their last run. The pretrained weights have seen them, and so are not used."""
    for seed, split in enumerate(protocol_p()[2::3]):
        options = replace(split.options, decoder="tangent-gp", start=False)
        bundle = run_training([read_recording(path) for path in split.train], options).bundle
        pieces, rng = physionet_pieces(split.test), np.random.default_rng(seed)
        new_body = partial(SplicedWearer, pieces, RATE_HZ, LEAD_S, rng)
        yield from (ask(TurnTaker(Communicator([bundle], RATE_HZ), new_body()), goal) for goal in goals(4, 2))


ROUTES = {"switch": by_switch, "mouthing": by_mouthing, "imagery": by_imagery}


def row(name: str, tries: list[Try]) -> str:
    heeded, unheeded = [one for one in tries if one.goal], [one for one in tries if not one.goal]
    right_s = [one.seconds for one in heeded if one.answer == one.goal]
    n_wrong = sum(one.answer not in (None, one.goal) for one in heeded)
    return (
        f"| {name} | {len(right_s)} of {len(heeded)} | {n_wrong} | {median(right_s or [np.nan]):.0f} s "
        f"| {sum(bool(one.answer) for one in unheeded)} of {len(unheeded)} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    names = parser.parse_args().routes
    print("| Simulated wearer | Right | Wrong | Median time | Unheeded questions answered |\n|---|---|---|---|---|")
    for name in names:
        print(row(name, list(ROUTES[name]())), flush=True)


if __name__ == "__main__":
    main()
