"""The whole-turn read-out, its pretrained weights, and `builtin:hands`."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from sklearn.metrics import roc_auc_score

from tests.support import assert_refused, device, messages, succeeded, velle, write_edf
from velle_device.core.model import open_pipeline, run_self_test
from velle_host import evaluate, read_recording, train
from velle_host.decoders.imagery.start import BUILTIN_PRETRAINED, encode_pretrained, load_pretrained
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import replay
from velle_host.recordings.recording import Event, Recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.simulation.wearer import ELECTRODES, RATE_HZ, simulate_run
from velle_host.training.fit import fit_bundle
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import VelleError, load_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER
from velle_shared.decision.turns import Span, TurnReader

C3, C4, CZ = 2, 4, 3


def rhythmic_run(seed, n_each, gains, when_s=(0.5, 4.0), band_hz=(9, 13), gap_s=4.0, electrodes=ELECTRODES):
    """Noise and a rhythm on each electrode. `gains` has, for each label, a row and what its rhythm is multiplied by."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(list(gains) * n_each)
    noise = rng.normal(size=(2, len(electrodes), round((len(labels) * (4 + gap_s) + 4) * RATE_HZ)))
    rhythm_uv = 40 * signal.sosfilt(signal.butter(2, band_hz, "bandpass", fs=RATE_HZ, output="sos"), noise[0])
    events = [Event(4 + number * (4 + gap_s), 4.0, str(label)) for number, label in enumerate(labels)]
    for event in events:
        row, gain = gains[event.label]
        first, last = (round((event.onset_s + time_s) * RATE_HZ) for time_s in when_s)
        rhythm_uv[row, first:last] *= gain
    return Recording(f"run {seed}", rhythm_uv + 5 * noise[1], RATE_HZ, electrodes, tuple(events))


def fitted(recording, **options):
    return fit_bundle(*prepare([recording], TrainOptions(cleaner="none", **options)))


def traced(bundle, recording):
    return replay(bundle, Run(recording, find_trials(recording, bundle.task)))


def accuracy(bundle, recording):
    return score_choices([traced(bundle, recording)], bundle.task)[0].accuracy


both = pytest.mark.parametrize("decoder", ["cnn-lstm", "tangent-gp"])
# The linear decoder weighs many priors, and so follows a wearer who is unlike anyone else sooner than the network does.
UNUSUAL = {"cnn-lstm": 0.75, "tangent-gp": 0.9}


@both
def test_a_wearer_who_has_only_a_rebound_is_read(decoder):
    shape = {"gains": {"a": (C4, 2.0), "b": (C3, 2.0), "c": (CZ, 2.0)}, "when_s": (4.7, 6.4), "band_hz": (18, 24)}
    bundle, _ = fitted(rhythmic_run(0, 10, **shape), decoder=decoder)
    assert accuracy(bundle, rhythmic_run(1, 10, **shape)) > UNUSUAL[decoder]


@pytest.mark.parametrize("gap_s", [0.0, 1.0])
def test_nothing_after_the_next_cue_is_read_and_a_short_rebound_does_no_harm(bundle, gap_s):
    run = simulate_run(6, seed=5, rest_s=gap_s + 0.004)
    trace = traced(bundle, run)
    trial, following = list(trace.turns)[5:7]
    changed = run.samples_uv.copy()
    changed[:, round(following.start_s * RATE_HZ) + 1 :] *= np.linspace(1, 1.5, 8)[:, None]
    again = traced(bundle, replace(run, samples_uv=changed))
    assert np.array_equal(again.turns[trial].log_odds, trace.turns[trial].log_odds)
    assert not np.array_equal(again.turns[following].log_odds, trace.turns[following].log_odds)
    assert score_choices([trace], bundle.task)[0].accuracy > 0.9


def test_a_response_in_the_first_half_second_teaches_nothing():
    shape = {"gains": {"a": (C3, 3.0), "b": (C4, 3.0)}, "when_s": (0.0, 0.4)}
    assert accuracy(fitted(rhythmic_run(0, 20, **shape))[0], rhythmic_run(1, 40, **shape)) < 0.64


@both
def test_the_odds_are_calibrated(decoder):
    shape = {"gains": {"a": (C3, 0.88), "b": (C4, 0.88)}}
    bundle, _ = fitted(rhythmic_run(0, 40, **shape), decoder=decoder)
    turns = traced(bundle, rhythmic_run(1, 100, **shape)).turns
    sure = np.mean([np.exp(turn.log_odds.max()) for turn in turns.values()])
    right = np.mean([turn.log_odds.argmax() == trial.label for trial, turn in turns.items()])
    assert 0.6 < right < 0.9
    assert sure == pytest.approx(right, abs=0.08)


def test_blocks_do_not_matter_and_a_gap_lowers_the_share(bundle, unseen_run):
    def read(samples_uv, size):
        pipeline = open_pipeline(bundle, RATE_HZ)
        for start in range(0, samples_uv.shape[1], size):
            list(pipeline.push(samples_uv[:, start : start + size]))
        return pipeline.find(TurnReader).read(Span(12.0, 16.0))

    samples_uv = unseen_run.samples_uv[:, : 20 * RATE_HZ].copy()
    whole = read(samples_uv, 5000)
    assert np.array_equal(read(samples_uv, 7).log_odds, whole.log_odds)
    samples_uv[:, 13 * RATE_HZ : 15 * RATE_HZ] = np.nan
    assert whole.share == 1
    assert 0.4 < read(samples_uv, 5000).share < 0.65


def test_a_read_out_that_answers_otherwise_fails_the_self_test(bundle):
    with pytest.raises(VelleError, match="self-test"):
        run_self_test(replace(bundle, turn=replace(bundle.turn, self_test=bundle.turn.self_test + 0.3)), "It")


@both
@pytest.mark.parametrize("electrodes", [ELECTRODES, ("F3", "F4", "C3", "Pz", "C4", "P3", "P4", "O1")])
def test_the_start_knows_what_a_wearers_few_trials_did_not_show(electrodes, decoder):
    """The wearer's own trials hold imagery alone, and the unseen ones a rebound alone."""
    own = rhythmic_run(0, 8, {"left": (C4, 0.7), "right": (C3, 0.7)}, gap_s=0.0, electrodes=electrodes)
    rebound = {"left": (C4, 2.0), "right": (C3, 2.0)}
    unseen = rhythmic_run(1, 30, rebound, (4.7, 6.4), (16, 24), electrodes=electrodes)
    started, alone = fitted(own, decoder=decoder)[0], fitted(own, decoder=decoder, start=False)[0]

    def separation(bundle):
        turns = traced(bundle, unseen).turns
        return roc_auc_score([trial.label for trial in turns], [np.diff(turn.log_odds)[0] for turn in turns.values()])

    assert separation(started) > max(0.6, separation(alone) + 0.15)
    assert "Open Data Commons" in started.credit
    assert (alone.start_saw, alone.credit) == ((), "")


@pytest.mark.parametrize(
    "gains",
    [{"left": (C3, 0.75), "right": (C4, 0.75)}, {"fists": ([C3, C4], 0.8), "feet": (CZ, 0.75)}],
    ids=["swapped names", "feet"],
)
def test_the_start_does_not_harm_other_classes(gains):
    own, unseen = rhythmic_run(0, 15, gains), rhythmic_run(1, 60, gains)
    assert accuracy(fitted(own)[0], unseen) > max(accuracy(fitted(own, start=False)[0], unseen) - 0.04, 0.7)


@both
def test_an_earlier_bundle_and_other_people_teach_the_read_out(decoder):
    gains = {"a": (0, 0.4), "b": (6, 0.4)}
    blank, unseen = rhythmic_run(0, 4, {"a": (0, 1.0), "b": (0, 1.0)}), rhythmic_run(1, 20, gains)
    long = rhythmic_run(2, 15, gains)
    assert accuracy(fitted(blank, earlier=fitted(long, decoder=decoder)[0], start=False)[0], unseen) > 0.9
    assert accuracy(fitted(blank, others=[long], decoder=decoder, start=False)[0], unseen) > UNUSUAL[decoder]


def test_a_start_file_with_linear_weights_alone_still_teaches_the_network(tmp_path):
    """Released files hold no network."""
    pretrained = load_pretrained(True)
    linear = tuple(replace(montage, turn_network=(), step_network=()) for montage in pretrained.montages)
    (path := tmp_path / "linear.npz").write_bytes(encode_pretrained(replace(pretrained, montages=linear)))
    own = rhythmic_run(0, 8, {"left": (C4, 0.7), "right": (C3, 0.7)})
    bundle = fitted(own, start=path, settings={"updates": 0})[0]
    assert accuracy(bundle, rhythmic_run(1, 20, {"left": (C4, 0.5), "right": (C3, 0.5)})) > 0.75


def test_electrodes_with_no_place_get_no_start():
    assert load_pretrained(True).carried_to(["ch1", "ch2"]) is None
    assert load_pretrained(True).carried_to(["C3", "Cz", "O2"]) is None


def test_what_ships_is_small():
    assert BUILTIN_PRETRAINED.stat().st_size + (BUILTIN_FOLDER / "hands.velle").stat().st_size < 1_000_000


def test_a_file_of_no_pretrained_weights_is_refused(unseen_path, tmp_path):
    assert_refused(
        velle("train", unseen_path, "--start", unseen_path, "-o", tmp_path / "m.velle"), "holds no pretrained weights"
    )


def test_builtin_hands_is_taken_wherever_a_bundle_is(unseen_path, tmp_path):
    assert json.loads(succeeded(velle("inspect", "builtin:hands", "--json")))["channels"] == list(ELECTRODES)
    scored = json.loads(succeeded(velle("evaluate", "builtin:hands", unseen_path, "--json")))
    assert scored["accuracy"] == 1
    assert "seen" not in scored
    succeeded(velle("flash", "builtin:hands", tmp_path))
    for model in (("--model", "builtin:hands"), ("--home", tmp_path)):
        printed = succeeded(device("run", *model, "--source", f"file:{unseen_path}", "--speed", 0))
        assert [line["t"] for line in messages(printed, "command")] == [one["t"] for one in scored["commands"]] != []


@pytest.mark.parametrize("gain", [0.2, 1, 8])
def test_builtin_hands_needs_no_calibration_at_any_amplitude(gain):
    run = simulate_run(10, seed=4)
    quiet_uv = gain * (run.samples_uv - run.samples_uv.mean(axis=1, keepdims=True))
    result = evaluate(load_bundle("builtin:hands"), replace(run, samples_uv=quiet_uv))
    assert result.accuracy >= 0.95
    assert result.self_paced.hit_rate > 0.6


def test_builtin_hands_loads_no_tensorflow():
    program = (
        "import sys, velle_device, velle_shared;"
        "velle_device.Controller(velle_shared.load_bundle('builtin:hands'), 250);"
        "print(sorted({'tensorflow', 'scipy', 'mne'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"


def test_missing_electrodes_and_unknown_models_are_named(unseen_run, tmp_path):
    path = write_edf(unseen_run.pick(["C3", "Cz", "C4", "FC3", "FC4"]), tmp_path / "five.edf")
    assert_refused(velle("evaluate", "builtin:hands", path), "CP3", "CPz", "CP4")
    assert_refused(velle("inspect", "builtin:hand"), "builtin:hands")


def test_a_recording_that_the_start_saw_is_scored_but_never_as_fair(data):
    task = {"events": {"T1": "left", "T2": "right"}, "rest": "T0"}
    first, second = (read_recording(data / "physionet" / "S007" / f"S007R{run:02}.edf") for run in (4, 8))
    renamed = replace(second.crop(10, 100), name="mine.edf")
    bundle = train(first, channels=ELECTRODES, **task)
    assert "this score is without it" in bundle.scores.verdict
    for model in (bundle, load_bundle("builtin:hands")):
        result = evaluate(model, renamed, **task)
        assert (result.seen, result.n_trials) == (("mine.edf",), 11)
        assert "not a fair score" in result.verdict
    assert evaluate(fitted(first, channels=ELECTRODES, events=task["events"], start=False)[0], renamed).seen == ()
