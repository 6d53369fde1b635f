"""The run loop, stepped by hand."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from msgspec import structs

from velle_device import Controller
from velle_device.communication.messages import Turn
from velle_device.communication.talker import Talker
from velle_device.control import protocol as ask
from velle_device.control.requests import Requests
from velle_device.core.messages import Models, Problem, Quality, State
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import PauseSettings, Settings
from velle_device.runtime.wiring import wire
from velle_device.service.serve import serve, take_current_models
from velle_device.storage.models import ModelStore
from velle_host.simulation.wearer import ELECTRODES, simulate_run
from velle_shared import Command, VelleError, load_bundle
from velle_shared.bundle import encode_bundle
from velle_shared.quality.watch import RAIL_UV


class Board:
    """Gives an array in bursts, as a board's pins."""

    name, rate_hz, channels, live, driver, link = "the board", 250.0, None, True, "array", "up"
    rail_uv = RAIL_UV

    def __init__(self, samples_uv):
        self.n_channels = len(samples_uv)
        self._blocks = iter(np.array_split(samples_uv, samples_uv.shape[1] // 17, axis=1))

    def read(self):
        return next(self._blocks, None)


@pytest.fixture(autouse=True)
def announced(monkeypatch):
    said = []
    monkeypatch.setattr(Talker, "announce", lambda self, text: said.append(text))
    return said


@pytest.fixture
def start(tmp_path, bundle):
    runtimes = []

    def start(samples_uv, bundles=(bundle,), **settings):
        told = []
        runtimes.append(Runtime(Board(samples_uv), bundles, Settings(**settings), tmp_path, told.append))
        return runtimes[-1], told

    yield start
    for runtime in runtimes:
        runtime.close()


def run_until(steps, runtime, t=np.inf):
    for _ in steps:
        if runtime.t >= t:
            return


def of(kind, told):
    return [message for message in told if isinstance(message, kind)]


def renamed(bundle, **names):
    return replace(bundle, task=structs.replace(bundle.task, events=names))


def test_pins_named_in_the_settings_are_followed(start, bundle, unseen_run):
    runtime, told = start(unseen_run.samples_uv[::-1], pins=ELECTRODES[::-1])
    run_until(runtime.steps(), runtime)
    assert of(Command, told) == Controller(bundle, 250).push(unseen_run.samples_uv) != []


def test_an_electrode_that_training_left_out_keeps_its_pin(bundle, unseen_run):
    without_c3 = replace(bundle, electrodes=("FC3", "FC4", "Cz"), pins=("FC3", "FC4", "C3", "Cz"))
    assert wire(Board(unseen_run.samples_uv), (), [without_c3]).model_rows == ((0, 1, 3),)
    with pytest.raises(VelleError, match="needs 4 pins"):
        wire(Board(unseen_run.samples_uv[:3]), (), [without_c3])


def test_a_fallen_electrode_is_reported_and_said_aloud(start, unseen_run, announced):
    samples_uv = unseen_run.samples_uv.copy()
    samples_uv[2, 10 * 250 : 33 * 250] = 187_500
    with_none_to_spare = replace(load_bundle("builtin:switch"), electrodes=("C3",))
    runtime, told = start(samples_uv, [with_none_to_spare], pins=ELECTRODES)
    run_until(runtime.steps(), runtime)
    assert [state.state for state in of(State, told)] == ["warming_up", "listening", "bad_signal", "listening"]
    assert {"C3": "railed"} in [quality.bad for quality in of(Quality, told)]
    assert of(Quality, told)[-1].bad == {}
    assert not [command for command in of(Command, told) if 10 < command.t < 33]
    assert announced == ["I can't hear you. Please check electrode C3.", "I can hear you again."]


def test_the_wearer_pauses_with_a_sequence_and_the_same_again_only_asks_to_resume(start, bundle):
    samples_uv = simulate_run(7, 5, cues=["left"]).samples_uv
    given = Controller(bundle, 250).push(samples_uv)
    runtime, told = start(samples_uv, pause=PauseSettings(("left",) * 3, within_s=30))
    run_until(runtime.steps(), runtime)
    assert [command.label for command in given] == ["left"] * 7
    assert of(Command, told) == given[:2]
    assert (of(State, told)[-1].state, of(Turn, told)[0].t) == ("paused", pytest.approx(given[5].t, abs=0.2))


def test_one_command_three_times_asks_to_resume_but_never_pauses(start, bundle):
    samples_uv = simulate_run(7, 5, cues=["left"], trial_s=3, rest_s=3.5).samples_uv
    given = Controller(bundle, 250).push(samples_uv)
    for paused in (False, True):
        runtime, told = start(samples_uv)
        runtime.conversation.pause.set(0, paused)
        run_until(runtime.steps(), runtime, given[2].t + 1)
        assert (of(Command, told), len(of(Turn, told))) == (([], 1) if paused else (given[:3], 0))


def test_a_pause_sequence_that_the_model_cannot_give_is_refused(start, unseen_run):
    with pytest.raises(VelleError, match="pause sequence called 'feet'"):
        start(unseen_run.samples_uv, pause=PauseSettings(("left", "feet")))


def test_two_models_run_side_by_side(start, bundle, unseen_run):
    runtime, told = start(unseen_run.samples_uv, [bundle, renamed(bundle, left="yes", right="no")])
    run_until(runtime.steps(), runtime)
    labels = [command.label for command in of(Command, told)]
    assert labels[1::2] == [{"left": "yes", "right": "no"}[label] for label in labels[::2]] != []


def test_a_flashed_model_is_taken_without_a_restart_unless_it_does_not_fit(start, bundle, unseen_run, tmp_path):
    flashes = {
        10.0: replace(bundle, electrodes=("O1", *ELECTRODES[1:]), pins=()),
        33.0: renamed(bundle, left="yes", right="no"),
    }
    runtime, told = start(unseen_run.samples_uv, pins=ELECTRODES)

    def flash_when_due():
        if runtime.t in flashes:
            ModelStore(tmp_path).install(encode_bundle(flashes.pop(runtime.t)), "new.velle")
        return False

    serve(runtime, ModelStore(tmp_path), None, flash_when_due)
    assert "'O1'" in of(Problem, told)[0].message
    assert [models.commands for models in of(Models, told)] == [("yes", "no")]
    assert {command.label for command in of(Command, told) if 11 < command.t < 33} <= {"left", "right"}
    assert any(11 < command.t < 33 for command in of(Command, told))
    assert {command.label for command in of(Command, told) if command.t > 35} == {"yes", "no"}


def test_after_a_restart_an_earlier_model_stands_in_for_one_that_does_not_fit(start, bundle, unseen_run, tmp_path):
    store = ModelStore(tmp_path)
    for flashed in (bundle, replace(bundle, electrodes=("O1", *ELECTRODES[1:]), pins=())):
        store.install(encode_bundle(flashed), "model.velle")
    runtime, _ = start(unseen_run.samples_uv, bundles=(), pins=ELECTRODES)
    take_current_models(runtime, store)
    assert [running.electrodes for running in runtime.decoding.bundles] == [ELECTRODES]
    assert "'O1'" in runtime.reporter.problems["model"]


def test_sensitivity_makes_commands_come_sooner_and_survives_a_restart(start, bundle, unseen_run):
    first, _ = start(unseen_run.samples_uv)
    Requests(first).obey(ask.SetSensitivity(2.0), None)
    runtime, told = start(unseen_run.samples_uv)
    run_until(runtime.steps(), runtime)
    assert of(Command, told)[0].t < Controller(bundle, 250).push(unseen_run.samples_uv)[0].t


def test_each_model_keeps_its_own_sensitivity_when_another_comes_or_goes(start, bundle, unseen_run):
    runtime, _ = start(unseen_run.samples_uv)
    switch, requests = load_bundle("builtin:switch"), Requests(runtime)
    runtime.use([switch])
    requests.obey(ask.SetSensitivity(1.5), None)
    runtime.use([bundle, switch])
    assert [model.sensitivity for model in requests.status().models] == [1, 1.5]
    requests.obey(ask.SetSensitivity(0.5, bundle.checksum), None)
    runtime.use([bundle, switch])
    assert [model.sensitivity for model in requests.status().models] == [0.5, 1.5]


def test_a_weak_contact_is_not_held_against_an_electrode_for_good(start, unseen_run):
    runtime, _ = start(unseen_run.samples_uv)
    runtime.source.measure_impedance = lambda: [2e6] * 8
    requests = Requests(runtime)
    requests.obey(ask.MeasureImpedance(), None)
    assert requests.status().electrodes[0].impedance_ohm == 2e6
    runtime.t += 121
    assert requests.status().electrodes[0].impedance_ohm is None


def test_a_calibration_keeps_whole_trials_and_silences_commands_until_its_client_goes(start, unseen_run, tmp_path):
    runtime, told = start(unseen_run.samples_uv)
    requests, steps = Requests(runtime), runtime.steps()
    script = [
        (2, ask.StartRecording(str(tmp_path / "cued.bdf"))),
        (4, ask.MarkCue("left", 4, t=3.9)),
        (12, ask.MarkCue("right", 4, t=12)),
        (17, ask.CancelCue(redo=True)),
        (20, ask.MarkCue("left", 4)),
        (21, ask.CancelCue()),
        (28, ask.MarkCue("right", 4)),
    ]
    for t, request in script:
        run_until(steps, runtime, t)
        requests.obey(request, "console")
    run_until(steps, runtime, 30)
    requests.gone("console")
    run_until(steps, runtime)
    raw = mne.io.read_raw_bdf(tmp_path / "cued.bdf", verbose="error")
    marks = sorted((mark["onset"], mark["duration"], mark["description"]) for mark in raw.annotations)
    assert marks == [(1.9, 4, "left"), (10, 4, "BAD redone"), (10, 4, "right")]
    np.testing.assert_allclose(raw.get_data() * 1e6, unseen_run.samples_uv[:, 500:7500], atol=0.012)
    assert requests.status().recording.trials == {"left": 1}
    assert min(command.t for command in of(Command, told)) > 30
