"""The pacing of cues, the game's rules and a stalled page, with no device and no browser."""

import asyncio
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from velle_device.console.cue_run import CueRun
from velle_device.console.hub import PageSocket
from velle_device.console.stage import CueRecorder, PracticeGame, Score
from velle_device.control.cues import Cue
from velle_device.control.protocol import MarkCue, RunningModel
from velle_shared import Command

SCRIPT = [Cue("rest", 2), Cue("left", 4), Cue("rest", 2), Cue("right", 4), Cue("rest", 2)]


class Notebook:
    def __init__(self):
        self.t, self.notes = 0.0, []

    async def mark(self, cue):
        self.notes.append((self.t, cue.label))
        return self.t

    async def cancel(self, redo):
        self.notes.append("strike" if redo else "forget")

    async def end(self):
        self.notes.append("end")


def play(*events, tail_s=0):
    """A number is the signal's time, and "shown" the page's word on the present cue."""

    async def played():
        notebook = Notebook()
        run = CueRun(SCRIPT, notebook, lambda: None, tail_s)
        playing = asyncio.create_task(run.play())
        for event in events:
            if event == "shown":
                run.shown(run.view.serial)
            elif isinstance(event, str):
                run.control(event)
            else:
                notebook.t = event
                run.tick(event)
            await asyncio.sleep(0)
        notes = list(notebook.notes)
        playing.cancel()
        return notes

    return asyncio.run(played())


def test_a_cue_is_marked_when_it_is_shown_and_lasts_its_time_from_then():
    notes = play("shown", 2, 9, "shown", "shown", 12.9, "shown", 13, "shown", 15, "shown", 19, "shown", 21)
    assert notes == [(0, "rest"), (9, "left"), (13, "rest"), (15, "right"), (19, "rest"), "end"]


def test_a_trial_that_is_paused_comes_again_after_a_rest():
    notes = play("shown", 2, "shown", 3, "pause", "shown", 50, "resume", "shown", 52, "shown")
    assert notes == [(0, "rest"), (2, "left"), "forget", (50, "rest"), (52, "left")]


@pytest.mark.parametrize(("before", "note"), [((3,), "forget"), ((6, "shown"), "strike")])
def test_redo_repeats_the_present_trial_or_else_the_last(before, note):
    assert play("shown", 2, "shown", *before, 7 if note == "strike" else 3, "redo", 8, "shown", 10, "shown")[-3:] == [
        note,
        (8, "rest"),
        (10, "left"),
    ]


@pytest.mark.parametrize("controls", [("pause", "resume"), ("redo",), ("pause", "redo", "resume")])
def test_a_whole_rest_follows_a_trial_whatever_the_helper_presses(controls):
    notes = play("shown", 2, "shown", 6, "shown", *controls, "shown", 7.9, "shown", 8, "shown")
    assert notes[-2] == (6, "rest")
    assert notes[-1][0] == 8


def test_a_run_that_is_stopped_just_after_a_trial_records_its_rebound_first():
    events = ("shown", 2, "shown", 6, "shown", "stop", 8.9, "shown")
    assert play(*events, tail_s=3)[-1] == (6, "rest")
    assert play(*events, 9, tail_s=3)[-2:] == [(6, "rest"), "end"]
    assert play("shown", 2, "shown", 3, "stop", tail_s=3)[-1] == "end"


def test_a_stopped_run_ends_though_no_more_signal_comes(monkeypatch):
    monkeypatch.setattr("velle_device.console.cue_run.LONGEST_WAIT_S", 0)
    assert play("shown", 2, "shown", 6, "stop", *["shown"] * 3, tail_s=3)[-1] == "end"


def test_a_run_that_is_left_paused_gives_the_wearer_their_commands_back():
    assert play("shown", "pause", 1, 600)[-1] == "forget"
    assert play("shown", "pause", 1, 602)[-1] == "end"


def test_a_marker_is_not_late_by_the_time_that_the_device_takes_to_answer(monkeypatch):
    now_s, asked = [100.0], []

    async def ask(request):
        now_s[0] += 0.12
        asked.append(request)
        return SimpleNamespace(t=now_s[0] - 70)

    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    asyncio.run(CueRecorder(SimpleNamespace(ask=ask), None).mark(Cue("left", 4)))
    assert asked[-1] == MarkCue("left", 4, pytest.approx(30))


def test_the_game_scores_the_first_command_of_each_trial_and_counts_the_others_as_false():
    status = SimpleNamespace(t=0)

    async def ask(request):
        return status

    game = PracticeGame(SimpleNamespace(ask=ask), [RunningModel("cnn-lstm", ("left", "right"), ("C3",), 128, None)])
    heard = {0: [(0.25, "left"), (1, "left"), (3, "right")], 10: [(14.9, "right")], 20: [(25.1, "left")]}
    for status.t, commands in heard.items():
        asyncio.run(game.mark(Cue("left", 4)))
        for t, label in commands:
            game.hear(Command(t, label, 1))
    assert game.score(30) == Score(hits=1, wrong=1, missed=1, false=2)
    game.hear(Command(22, "left", 1))
    assert game.score(30).answer == "left"
    asyncio.run(game.mark(Cue("rest", 4)))
    assert game.score(30).answer is None, "the next cue must not look answered"


def test_a_stalled_page_gets_the_newest_state_and_signal_and_no_backlog():
    async def stall():
        sent, reading = [], asyncio.Event()

        async def send_frame(message, kind):
            await reading.wait()
            sent.append(message)

        page = PageSocket(SimpleNamespace(send_frame=send_frame))
        delivery = asyncio.create_task(page.deliver())
        for number in range(1000):
            page.show(f"state {number}")
            page.stream(f"tick {number}")
            await asyncio.sleep(0)
        reading.set()
        await asyncio.sleep(0)
        delivery.cancel()
        return sent

    assert asyncio.run(stall()) == ["state 0", "state 999", *(f"tick {number}" for number in range(984, 1000))]


def test_the_runtime_imports_none_of_the_console(bundle_path):
    run = [
        "run",
        "--source=synthetic",
        "--seconds=0.5",
        f"--model={bundle_path}",
        "--channels=FC3,FC4,C3,Cz,C4,CP3,CPz,CP4",
    ]
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "velle_device", *run], capture_output=True, text=True, check=True
    )
    assert "velle_device.runtime.loop" in result.stderr
    assert not any(name in result.stderr for name in ("velle_device.console", "aiohttp", "segno"))


@pytest.mark.parametrize("before_redo", [(), ("resume", "shown")])
def test_redo_after_a_pause_in_a_trial_strikes_out_no_other(before_redo):
    first = ("shown", 2, "shown", 6, "shown", 8, "shown", 9, "pause")
    notes = play(*first, *before_redo, "redo", "resume", "shown", 11, "shown", 15, "shown", "redo")
    assert notes[-3:] == [(11, "right"), (15, "rest"), "strike"]
    assert notes.count("strike") == 1
