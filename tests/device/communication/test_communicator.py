"""Talking by turns through the whole signal path, with the simulated wearer."""

import json
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from msgspec import to_builtins

from tests.support import DEVICE, assert_refused, device, messages, succeeded, write_edf
from velle_device import Communicator
from velle_device.communication.paradigms.trust import TRUST_FILE
from velle_device.control import protocol as ask
from velle_device.control.requests import Requests
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import Settings
from velle_device.storage.models import ModelStore
from velle_device.voice.settings import SpeechSettings
from velle_host import evaluate, read_recording, train
from velle_host.simulation.talking import SimulatedBody, TurnTaker
from velle_host.simulation.wearer import ELECTRODES, RATE_HZ, SimulatedWearer
from velle_shared import VelleError, load_bundle

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"


def wearer_of(*bundles, body=None):
    wearer = TurnTaker(Communicator(bundles, RATE_HZ), body or SimulatedBody(5))
    wearer.live(8)
    return wearer


def of(told, kind):
    return [message for message in told if message["type"] == kind]


def test_the_ready_model_answers_and_says_a_phrase_with_no_calibration():
    wearer = wearer_of(load_bundle("builtin:hands"))
    wearer.device.ask()
    answer = wearer.live(120, "no", "answer")
    assert answer["text"] == "no"
    assert 0.85 < answer["confidence"] < 1
    assert wearer.live(480, "My head hurts.", "speech")["text"] == "My head hurts."
    assert json.loads(json.dumps(wearer.messages)) == wearer.messages


def test_it_gives_what_run_prints_however_the_samples_are_split(bundle, bundle_path, unseen_path, tmp_path):
    samples_uv = read_recording(unseen_path).samples_uv

    def pushed(size):
        talker = Communicator([bundle], RATE_HZ)
        return [
            one for start in range(0, len(samples_uv.T), size) for one in talker.push(samples_uv[:, start:][:, :size])
        ]

    run = ("run", "--model", bundle_path, "--source", f"file:{unseen_path}", "--speed", 0, "--wav-dir", tmp_path)
    printed = [json.loads(line) for line in succeeded(device(*run, "--board")).splitlines()]
    assert of(printed, "turn")
    assert pushed(13) == pushed(100_000) == printed[:-1]
    stepped = succeeded(device(*run, "--select", "right", "--step", "left"))
    assert all(len(turn["options"]) == 1 for turn in messages(stepped, "turn")), "only a confirmation is a turn"
    assert messages(stepped, "prompt")[0]["text"] == "Answers"


class Faulty(SimulatedBody):
    """Spoils some rows for two seconds of the first turn."""

    def __init__(self, rows, value):
        super().__init__(5)
        self.rows, self.value = rows, value

    def read(self, n_samples):
        samples_uv = super().read(n_samples)
        if 11 < self._t < 13:
            samples_uv[self.rows] = self.value
        return samples_uv


@pytest.mark.parametrize(("rows", "value"), [(slice(None), np.nan), (2, 0.0)], ids=["gap", "loose electrode"])
def test_a_turn_that_a_fault_hits_counts_for_nothing_and_comes_again(bundle, rows, value):
    wearer = wearer_of(bundle, body=Faulty(rows, value))
    wearer.device.ask()
    while len(of(wearer.messages, "turn")) < 2:
        wearer.live(1, "yes")
    assert [chance for _, chance in wearer.device._runtime.talker.turn_view().leaders] == [0.5, 0.5]
    assert wearer.live(110, "yes", "answer")["text"] == "yes"


def test_a_format_1_bundle_keeps_stepping_and_can_still_answer():
    wearer = wearer_of(ModelStore(FORMAT_1 / "home").current()[0])
    wearer.live(30, "Hello")
    assert len(of(wearer.messages, "prompt")) > 1
    assert all(len(turn["options"]) == 1 for turn in of(wearer.messages, "turn"))
    wearer.device.ask()
    assert wearer.live(240, "yes", "answer")["text"] == "yes"


@pytest.mark.parametrize(("wanted", "answer"), [("No", "no"), ("Yes", "yes"), (None, None)])
def test_a_switch_answers_by_a_scan(wanted, answer):
    talker, wearer = Communicator(ModelStore(FORMAT_1 / "home").current(), RATE_HZ), SimulatedWearer(3)
    talker.push(wearer.read(4 * RATE_HZ))
    talker.ask()
    told, clench_s, awaited = [], np.inf, [wanted, "Confirm"]
    for t in np.arange(4, 40, 0.2):
        wearer.intent = "clench" if clench_s <= t < clench_s + 0.8 else "rest"
        told += (new := talker.push(wearer.read(50)))
        if awaited and awaited[0] in [prompt["text"] for prompt in of(new, "prompt")]:
            clench_s, awaited = t + 0.5, awaited[1:]
    assert [one["text"] for one in of(told, "answer")] == [answer]
    assert not of(told, "speech")


class Live:
    """A runtime, with a home and a recording, in the place of a `Communicator`."""

    name, rate_hz, n_channels, channels, live, driver, link = "the board", 250.0, 8, None, True, "array", "up"
    rail_uv = np.inf

    def __init__(self, bundle, home):
        self.told = []
        settings = Settings(speech=SpeechSettings(board=True, wav_dir="wav"))
        self.runtime = Runtime(self, [bundle], settings, home, lambda message: self.told.append(to_builtins(message)))
        self.requests, self.close = Requests(self.runtime), self.runtime.close

    def push(self, samples_uv):
        list(self.runtime.push(samples_uv))
        told, self.told = self.told, []
        return told


def test_settled_answers_train_a_better_model_and_one_taken_back_does_not(tmp_path, unseen_run):
    hands = load_bundle("builtin:hands")
    with closing(Live(hands, tmp_path)) as live:
        live.runtime.start_recording(tmp_path / "day.bdf")
        wearer = TurnTaker(live, SimulatedBody(5))
        wearer.live(8)
        for goal in ("yes", "no") * 4:
            live.requests.obey(ask.Ask(), None)
            wearer.messages.clear()
            assert wearer.live(120, goal, "answer")["text"] == goal
        live.requests.obey(ask.TakeBack(), None)
        n_withdrawn = len(of(wearer.messages, "turn"))
        wearer.live(5)
    recording = read_recording(tmp_path / "day.bdf")
    n_labelled = sum(event.label != "rest" for event in recording.events)
    assert len(json.loads((tmp_path / TRUST_FILE).read_text())["settled"]) == n_labelled - n_withdrawn
    better = train(recording, earlier=hands)
    assert better.scores.n_trials == n_labelled - n_withdrawn
    assert evaluate(better, unseen_run).accuracy == 1


def test_a_pause_voids_a_turn_and_a_carer_wakes_and_rests_the_board(bundle, tmp_path):
    with closing(Live(bundle, tmp_path)) as live:
        wearer = TurnTaker(live, SimulatedBody(5))
        wearer.live(5)
        live.requests.obey(ask.SetAwake(True), None)
        turn = wearer.live(5, "Hello", "turn")
        before = live.requests.status().turns
        assert (before.state, before.go_s, len(before.sides)) == ("choosing", turn["go_s"], 2)
        wearer.live(turn["go_s"] + 2 - wearer.t, "Hello")
        for paused in (True, False):
            live.requests.obey(ask.SetPaused(paused), None)
            again = wearer.live(0.6 if paused else 8, "Hello", "turn")
        assert sorted(again["options"].values()) == sorted(turn["options"].values())
        assert live.requests.status().turns.leaders == before.leaders
        live.requests.obey(ask.SetAwake(False), None)
        assert live.requests.status().turns.state == "resting"


def test_the_ask_command_prints_the_answer(tmp_path):
    assert_refused(device("ask", "--home", tmp_path), "No device is running")
    resting = replace(read_recording(FORMAT_1 / "run.bdf"), samples_uv=np.zeros((8, 900 * RATE_HZ)), events=())
    resting.samples_uv[:, 0] = 1
    source = f"file:{write_edf(replace(resting, channels=ELECTRODES), tmp_path / 'flat.edf')}"
    run = [*DEVICE, "run", "--home", tmp_path, "--model", "builtin:hands", "--source", source, "--speed", "50"]
    with subprocess.Popen(run, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as running:
        running.stdout.readline()
        asked = device("ask", "--home", tmp_path)
        running.terminate()
    assert succeeded(asked) == "Couldn't tell.\n"


def test_mistakes_are_named(bundle):
    with pytest.raises(VelleError, match="list of one or more"):
        Communicator([], RATE_HZ)
    with pytest.raises(VelleError, match="one row for each of FC3"):
        Communicator([bundle], RATE_HZ).push(np.zeros((3, 10)))


def test_evaluate_says_what_the_wearer_can_expect(bundle, unseen_run):
    strong = evaluate(bundle, unseen_run).talking
    assert (strong.answers.right, strong.phrases.right, strong.phrases.wrong) == (1, 1, 0)
    assert 15 < strong.answers.median_s < strong.phrases.median_s < 240
    labels = iter(["left", "right"] * 4)
    noise_uv = SimulatedWearer(0).read(unseen_run.samples_uv.shape[1])
    events = tuple(replace(event, label=next(labels)) for event in unseen_run.events if event.label != "rest")
    assert evaluate(bundle, replace(unseen_run, samples_uv=noise_uv, events=events)).talking.phrases.right < 0.2
