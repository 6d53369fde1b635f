"""Jaw clenches in, a WAV file of speech out."""

import re
import subprocess
from dataclasses import replace

import numpy as np

from tests.support import assert_refused, device, messages, need_program, succeeded, velle
from velle_device.sources.cyton_wire import CYTON
from velle_host.readers import read_recording
from velle_host.simulation.emulator.board import Emulator, play_recording


def clenches_at(recording, times_s):
    """The run's opening rest, with one of its own clenches put in to start at each of these times."""
    samples_uv = recording.samples_uv[:, : 16 * 250]
    samples_uv = np.hstack([samples_uv, samples_uv[:, : 9 * 250 : -1]])
    cues = [event for event in recording.events if event.label == "clench"]
    for time_s, cue in zip(times_s, cues, strict=False):
        cued_uv = recording.crop(cue.onset_s, cue.onset_s + 5).samples_uv
        onset = np.argmax(np.abs(np.diff(cued_uv)).mean(axis=0) > 100)
        clench_uv = cued_uv[:, onset - 50 : onset + 450]
        start = round(250 * time_s) - 50
        samples_uv[:, start : start + 500] = clench_uv - clench_uv[:, :1] + samples_uv[:, [start]]
        samples_uv[:, start + 500 :] += samples_uv[:, [start + 499]] - samples_uv[:, [start + 500]]
    return replace(recording, samples_uv=samples_uv, events=())


def test_real_clenches_through_a_cyton_and_the_board_become_speech(data, tmp_path):
    phrase, runs = "I need the toilet.", data / "switch"
    subprocess.run([need_program("espeak-ng"), "-w", tmp_path / "expected.wav", phrase], check=True)
    task = ["--decoder", "switch", "--events", "clench=select", "--rest", "rest,blink"]
    succeeded(velle("train", runs / "run1.edf", runs / "run3.edf", *task, "-o", tmp_path / "switch.velle"))
    # At a pace of 2 s, the fourth row is offered from 7.4 s, and its second button 2.5 s after that is chosen.
    picks_s = [8.0, 11.5]

    def run(times_s):
        signal = clenches_at(read_recording(runs / "run2.edf"), times_s)
        with Emulator(play_recording(signal, CYTON), CYTON, 10.0) as emulator:
            source = ["--source", f"cyton:{emulator.port}", "--seconds", 20, "--home", tmp_path]
            speech = ["--board", "--pace", 2, "--wav-dir", tmp_path / "wav"]
            return succeeded(device("run", "--model", tmp_path / "switch.velle", *source, *speech))

    # The same signal tosses the same coin, so a first run tells when the cue will come.
    unconfirmed = run(picks_s)
    assert not messages(unconfirmed, "speech")
    lines = run([*picks_s, messages(unconfirmed, "turn")[0]["go_s"] + 0.5])
    assert len(messages(lines, "command")) == 3
    (spoken,) = messages(lines, "speech")
    assert spoken["text"] == phrase
    (written,) = (tmp_path / "wav").glob("*-phrase.wav")
    assert spoken["file"] == str(written)
    assert written.read_bytes() == (tmp_path / "expected.wav").read_bytes()


def test_the_speech_demo_picks_a_phrase_and_spells_a_sentence(tmp_path):
    need_program("espeak-ng")
    shown = succeeded(velle("demo", "speech", "--wav-dir", tmp_path))
    assert "simulated" in shown.splitlines()[0]
    assert re.findall(r'says "(.*)"', shown) == ["I would like a drink, please.", "tea with milk please"]
    assert [path.stat().st_size > 20_000 for path in tmp_path.glob("*-phrase.wav")] == [True, True]


def test_the_mouthing_demo_spells_a_sentence_with_fewer_words_than_letters():
    shown = succeeded(velle("demo", "mouthing"))
    assert "simulated" in shown.splitlines()[0]
    assert re.findall(r'says "(.*)"', shown) == ["Please open the window."]
    assert int(re.search(r"with (\d+) words", shown)[1]) < 22


def test_a_broken_board_stops_the_device_with_its_line(bundle_path, tmp_path):
    (tmp_path / "mine.toml").write_text('[[pages]]\nname = "Home"\n[[pages.rows]]\nbutons = ["Yes"]\n')
    result = device("run", "--model", bundle_path, "--source", "synthetic", "--board", tmp_path / "mine.toml")
    assert_refused(result, "mine.toml, line 4", "'buttons'")
