"""The conversation's state is true and lasts, and a switch earns its trust: a simulated jaw through the whole loop."""

import json
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from tests.device.outputs.helpers import eventually
from tests.support import DEVICE, device, messages, succeeded, write_edf
from velle_device.communication.conversation.stored import LIVE_FILE
from velle_device.communication.messages import Answer, Prompt, Spoken
from velle_device.communication.page_sets.files import DAILY_NEEDS
from velle_device.control import protocol as ask
from velle_device.control.client import ask_if_running
from velle_device.core.messages import Call
from velle_device.runtime.settings import PauseSettings
from velle_device.voice.voice import Silence
from velle_host.recordings.recording import Recording
from velle_shared import Command, VelleError, load_bundle

HELP = "Help! I need someone now."


def board(home, buttons):
    (home / "board.toml").write_text(f'[[pages]]\nname = "Home"\nrows = [{{ buttons = {buttons} }}]')


def answers(jaw):
    return [answer.text for answer in jaw.of(Answer)]


def spasms(jaw, seconds, every_s):
    rng, until_s = np.random.default_rng(1), jaw.runtime.t + seconds
    while jaw.runtime.t < until_s:
        jaw.clench(0.5, 1.5 + rng.exponential(every_s - 2))


def test_a_calm_wearer_confirms_a_phrase_once_and_an_urgent_one_twice(wear):
    jaw = wear()
    jaw.choose("Needs", "Toilet", confirm=False)
    assert (jaw.said, jaw.confirm(), jaw.said) == ([], 1, ["I need the toilet."])
    jaw.choose("Urgent", "Help", confirm=False)
    assert (jaw.confirm(), jaw.said[1:]) == (2, [HELP])


def test_a_pick_that_is_not_confirmed_says_nothing_and_the_scan_goes_on(wear):
    jaw = wear()
    jaw.choose("Answers", "Yes", confirm=False)
    jaw.rest(20)
    jaw.choose("Answers", "No")
    assert jaw.said == ["No"]


def test_in_spasm_the_carer_is_told_why_more_is_asked_and_the_wearer_still_gets_through(wear):
    jaw = wear()
    spasms(jaw, 300, every_s=6)
    assert "keeps firing" in jaw.ask(ask.GetStatus()).problems["switch"]
    assert any("firing by itself" in notice for notice in jaw.heard)
    assert jaw.said == []
    jaw.rest(40)
    jaw.choose("Urgent", "Help", confirm=False)
    assert (jaw.confirm() > 2, jaw.said) == (True, [HELP])
    jaw.ask(ask.Acknowledge())
    jaw.rest(1200)
    assert "switch" not in jaw.ask(ask.GetStatus()).problems


def test_one_stray_press_answers_no_question(wear):
    jaw = wear()
    jaw.ask(ask.Ask())
    jaw.choose("Yes", confirm=False)
    jaw.rest(240)
    assert (answers(jaw), jaw.said) == ([None], [])
    assert "I couldn't tell." in [prompt.text for prompt in jaw.of(Prompt)]


def test_three_stray_presses_end_no_pause(wear):
    jaw = wear()
    jaw.ask(ask.SetPaused(True))
    for _ in range(3):
        jaw.clench(1)
    jaw.rest(60)
    assert jaw.ask(ask.GetStatus()).paused


def test_a_pause_refuses_keys_and_questions_and_ends_an_open_one(wear):
    jaw = wear()
    jaw.ask(ask.Ask())
    jaw.ask(ask.SetPaused(True))
    for request in (ask.Press(), ask.Press(step=True), ask.Ask()):
        with pytest.raises(VelleError, match="paused"):
            jaw.ask(request)
    assert (answers(jaw), jaw.said) == ([None], [])


def test_a_question_can_be_cancelled_or_answered_with_a_key(wear):
    jaw = wear()
    jaw.ask(ask.Ask())
    assert jaw.ask(ask.CancelQuestion()).turns.state == "resting"
    jaw.ask(ask.Ask())
    while jaw.of(Prompt)[-1].text != "No":
        jaw.rest(0.125)
    jaw.ask(ask.Press())
    assert answers(jaw) == [None, "no"]


def test_a_call_and_a_pause_outlast_kill_9_until_a_carer_ends_them(tmp_path):
    board(tmp_path, '[{ label = "Help", urgent = true }]')
    run = [*DEVICE, "run", "--home", tmp_path, "--model", "builtin:switch", "--source", "synthetic", "--wav-dir", "wav"]

    def tell(*requests):
        with subprocess.Popen(run, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=tmp_path) as running:
            try:
                running.stdout.readline()
                before = ask_if_running(tmp_path, ask.GetStatus())
                for request, until in requests:
                    eventually(lambda request=request, until=until: until(ask_if_running(tmp_path, request)))
            finally:
                running.send_signal(signal.SIGKILL)
        return before.call, before.paused, before.pause_left_s

    pause = ask.SetPaused(True, for_s=600), lambda status: status.paused
    assert tell((ask.Press(), lambda status: status.call), pause) == (None, False, None)
    ended = tell((ask.Acknowledge(), lambda status: not status.call), (ask.SetPaused(False), lambda status: True))
    assert ended == ("Help", True, pytest.approx(600, abs=60))
    assert tell() == (None, False, None)


@pytest.mark.parametrize("content", [b"", b"\xff{", b'{"call": 3}', b'{"paused": true, "pause_left_s": -1}'])
def test_a_damaged_record_is_no_call_and_no_pause(wear, tmp_path, content):
    (tmp_path / LIVE_FILE).write_bytes(content)
    jaw = wear()
    jaw.runtime.conversation.restore()
    jaw.choose("Answers", "Yes")
    assert (jaw.of(Call), jaw.said) == ([], ["Yes"])


@pytest.mark.parametrize(("old", "said"), [("Hello", ["I need the toilet."]), ("I need the toilet.", [])])
def test_saving_phrases_keeps_a_confirmation_or_says_why_not(wear, tmp_path, old, said):
    jaw = wear()
    jaw.choose("Needs", "Toilet", confirm=False)
    (tmp_path / "board.toml").write_text(DAILY_NEEDS.read_text().replace(old, "Ahoy"))
    jaw.ask(ask.ReloadBoard())
    jaw.rest(0.125)
    jaw.confirm()
    assert (jaw.said, jaw.heard) == (said, [] if said else ["Your phrases have changed. Please choose again."])


def test_saving_the_pace_keeps_a_question(wear):
    jaw = wear()
    jaw.ask(ask.Ask())
    settings = jaw.runtime.settings
    jaw.runtime.apply(structs.replace(settings, speech=structs.replace(settings.speech, pace_s=2.0)), jaw)
    jaw.choose("No")
    assert answers(jaw) == ["no"]


def test_while_the_voice_hangs_the_scan_waits_and_no_press_selects(wear, monkeypatch):
    jaw = wear()
    jaw.choose("Answers")
    monkeypatch.setattr(Silence, "stalled", True)
    n_prompts = len(jaw.of(Prompt))
    for _ in range(4):
        jaw.clench(1, then_s=4)
    assert (len(jaw.of(Prompt)), jaw.said) == (n_prompts, [])
    monkeypatch.setattr(Silence, "stalled", False)
    jaw.rest(0.5)
    assert jaw.of(Prompt)[-1].text == "Answers"


def test_a_page_of_one_row_offers_each_button(wear, tmp_path):
    board(tmp_path, '["Yes", "No"]')
    jaw = wear()
    jaw.choose("No")
    assert jaw.said == ["No"]


def test_an_urgent_button_with_only_an_output_calls(wear, tmp_path):
    board(tmp_path, '[{ label = "Nurse", output = "buzzer", urgent = true }, "Yes"]')
    jaw = wear()
    jaw.choose("Nurse")
    assert (jaw.ask(ask.GetStatus()).call, jaw.of(Spoken)[0].urgent) == ("Nurse", True)


def test_a_pause_sequence_of_one_clench_is_refused_and_a_stored_one_is_set_aside(wear):
    jaw = wear()
    with pytest.raises(VelleError, match="two or more"):
        jaw.runtime.apply(structs.replace(jaw.runtime.settings, pause=PauseSettings(("select",))), jaw)
    stored = wear('pause.sequence = ["select"]')
    stored.choose("Answers", "Yes")
    assert (stored.said, list(stored.ask(ask.GetStatus()).problems)) == (["Yes"], ["pause"])


def test_the_wearers_undo_is_what_a_screen_shows(wear):
    jaw = wear()
    jaw.choose("Answers", "Yes", "Controls", "Undo")
    assert jaw.runtime.talker.view().said == jaw.said[-1] == "Sorry, I did not mean that."


def test_either_of_two_switches_selects_and_one_movement_that_both_feel_selects_once(wear):
    switch = load_bundle("builtin:switch")
    brow = replace(switch, electrodes=("Fp1",), task=structs.replace(switch.task, events={"brow": "brow"}))
    jaw = wear('pins = ["T7", "Fp1"]', [replace(switch, electrodes=("T7",)), brow])
    for rows, word in (([0], "Answers"), ([1], "No"), ([0, 1], "Confirm")):
        jaw.moving = rows
        jaw.choose(word, confirm=False)
    assert ([command.label for command in jaw.of(Command)][:2], len(jaw.of(Command))) == (["select", "brow"], 3)
    assert jaw.said == ["No"]


def test_channels_limits_a_switch_on_a_file(tmp_path):
    samples_uv = 4 * np.random.default_rng(0).standard_normal((3, 20 * 256))
    samples_uv[:2, 10 * 256 : 11 * 256] *= 20
    path = write_edf(Recording("run", samples_uv, 256, ("T7", "T8", "Cz"), ()), tmp_path / "run.edf")
    run = ("run", "--home", tmp_path, "--model", "builtin:switch", "--source", f"file:{path}", "--speed", 0)
    printed = [succeeded(device(*run, "--channels", names)) for names in ("T7,T8", "Cz")]
    assert [len(messages(lines, "command")) for lines in printed] == [1, 0]


@pytest.mark.parametrize("pattern", ["idle/*/*.edf", "spasms/random-12s.edf"])
def test_people_who_are_not_choosing_say_nothing(data, tmp_path, pattern):
    for path in sorted(data.glob(pattern))[:3]:
        run = ("run", "--home", tmp_path, "--model", "builtin:switch", "--source", f"file:{path}", "--speed", 0)
        printed = succeeded(device(*run, "--pages", "--wav-dir", tmp_path / "wav"))
        assert "speech" not in [json.loads(line)["type"] for line in printed.splitlines()]
