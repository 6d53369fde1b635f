"""The one run of cues that the wearer can be in at a time: a calibration, or the practice game."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Literal

from msgspec import Struct, structs

from velle_device.console.cue_run import CueRun, CueView
from velle_device.console.device import Device
from velle_device.console.recordings import alphabet_in_use
from velle_device.console.requests import Calibrate, Shown, Steer
from velle_device.control.cues import CALIBRATIONS, REBOUND_S, Cue, make_cues
from velle_device.control.protocol import (
    CancelCue,
    GetStatus,
    MarkCue,
    Practise,
    RunningModel,
    StartRecording,
    StopRecording,
)
from velle_device.core.refusal import FlickerOffError, Refusal, refusing
from velle_device.storage.recorder import new_recording_path
from velle_shared.bundle.contents import REST
from velle_shared.bundle.flicker import commands_at
from velle_shared.pipeline import Command

_MOST_WORDS = 60
_N_TRIALS = 10
_OPENING_REST_S = 4.0
# A command answers a cue from this long after it appears (a clench at once) until this long after it ends.
_REACT_S = 0.5
_GRACE_S = 1.0


class CueRecorder:
    """Marks a run's cues in a recording on the device."""

    def __init__(self, device: Device, path: Path) -> None:
        self._device, self.path = device, path

    async def begin(self) -> None:
        await self._device.ask(StartRecording(str(self.path)))

    async def mark(self, cue: Cue) -> float:
        # The device answers between two reads of the board, up to a step later, so the wait is taken off.
        shown = time.monotonic()
        newest_s = (await self._device.ask(GetStatus())).t
        t = max(0.0, newest_s - (time.monotonic() - shown))
        await self._device.ask(MarkCue(cue.label, cue.duration_s, t))
        return t

    async def cancel(self, redo: bool) -> None:
        await self._device.ask(CancelCue(redo))

    async def end(self) -> None:
        await self._device.ask(StopRecording())


class Score(Struct, frozen=True):
    """The game's counts so far."""

    hits: int = 0
    wrong: int = 0
    missed: int = 0
    false: int = 0
    answer: str | None = None
    """The first command in the trial that is on the screen."""


@dataclass
class _Trial:
    """A cue of the game, and the time in which a command answers it."""

    label: str
    opens_s: float
    closes_s: float
    answer: str | None = None


class PracticeGame:
    """Counts the commands that answer its cues, by the rules of `velle evaluate`. Meanwhile no command acts."""

    def __init__(self, device: Device, models: Sequence[RunningModel]) -> None:
        if not models:
            raise Refusal("There is no model to practise with. Choose one first.")
        self._device, self.models = device, tuple(models)
        self._react_s = {
            label: 0.0 if model.decoder == "switch" else _REACT_S for model in models for label in model.commands
        }
        like = next(
            (task for task in CALIBRATIONS.values() if task.decoder == models[0].decoder), CALIBRATIONS["hands"]
        )
        self.cues = make_cues(like, ceil(_N_TRIALS / len(self._react_s)), list(self._react_s))
        self.cues[0] = structs.replace(self.cues[0], duration_s=_OPENING_REST_S)
        self._trials: list[_Trial] = []
        self._n_false = 0
        self._cue: Cue | None = None

    @property
    def _in_trial(self) -> bool:
        return self._cue is not None and self._cue.label != REST

    def score(self, t: float) -> Score:
        """As it stands at `t` seconds of signal."""
        hits = sum(trial.answer == trial.label for trial in self._trials)
        answered = sum(trial.answer is not None for trial in self._trials)
        missed = sum(trial.answer is None and trial.closes_s < t for trial in self._trials)
        return Score(hits, answered - hits, missed, self._n_false, self._trials[-1].answer if self._in_trial else None)

    def hear(self, command: Command) -> None:
        for trial in self._trials:
            if trial.opens_s <= command.t <= trial.closes_s:
                trial.answer = trial.answer or command.label
                return
        self._n_false += self._cue is not None

    async def begin(self) -> None:
        await self._device.ask(Practise(on=True))

    async def mark(self, cue: Cue) -> float:
        t = (await self._device.ask(GetStatus())).t
        self._cue = cue
        if cue.label != REST:
            self._trials.append(_Trial(cue.label, t + self._react_s[cue.label], t + cue.duration_s + _GRACE_S))
        return t

    async def cancel(self, redo: bool) -> None:
        if self._trials and (redo or self._in_trial):
            self._trials.pop()
        self._cue = None

    async def end(self) -> None:
        self._cue = None
        await self._device.ask(Practise(on=False))


class StageView(Struct, frozen=True):
    """The present run, or else the last, as the pages show it."""

    kind: Literal["calibration", "game"]
    page: int
    """The page that shows the cues."""
    cue: CueView | None
    """None once it has ended."""
    score: Score | None
    file: str | None
    ended: CueView | None = None
    """How far it had come, once it has ended."""
    models: tuple[RunningModel, ...] = ()
    """Those that a game has judged."""
    targets: tuple[str, ...] = ()
    """The cues that are shown as flicker."""


class Stage:
    """Starts and steers runs. `on_cue` is told what the wearer sees, for a simulated one to follow."""

    def __init__(self, device: Device, changed: Callable[[], None], on_cue: Callable[[str], None]) -> None:
        self._device, self._changed, self._on_cue = device, changed, on_cue
        self._sink: CueRecorder | PracticeGame | None = None
        self._run: CueRun | None = None
        self._ended: CueView | None = None
        self._targets: tuple[str, ...] = ()
        self._page = 0
        self._t = 0.0

    @property
    def view(self) -> StageView | None:
        cue = self._run.view if self._run else None
        if isinstance(self._sink, PracticeGame):
            score = self._sink.score(self._t)
            return StageView("game", self._page, cue, score, None, self._ended, self._sink.models, self._targets)
        if self._sink is None:
            return None
        return StageView("calibration", self._page, cue, None, self._sink.path.name, targets=self._targets)

    @property
    def in_game(self) -> bool:
        return self._run is not None and isinstance(self._sink, PracticeGame)

    async def calibrate(self, request: Calibrate, page: int) -> None:
        words: Sequence[str] = request.words if request.task in ("words", "alphabet") else ()
        if len(words) > _MOST_WORDS or (request.task == "words" and len(words) < 2):
            raise Refusal("Give between 2 and 60 words, with commas between them.")
        if request.task == "alphabet" and not words:
            words = await asyncio.to_thread(alphabet_in_use, self._device.home)
        if request.task == "flicker":
            words = commands_at((await self._device.ask(GetStatus())).flicker_hz)
        with refusing("Each word must differ from the others, and “rest” and “bad” can't be used."):
            cues = make_cues(CALIBRATIONS[request.task], request.n_each, words)
        # It ends as `velle-device record`'s names do, so that one pattern finds every calibration.
        path = new_recording_path(self._device.home, f"{request.task}-cued")
        await self._play(cues, CueRecorder(self._device, path), page, words if request.task == "flicker" else ())

    async def practise(self, page: int) -> None:
        game = PracticeGame(self._device, (await self._device.ask(GetStatus())).models)
        targets = [label for model in game.models if model.route == "flicker" for label in model.commands]
        await self._play(game.cues, game, page, targets)

    def steer(self, request: Shown | Steer, page: int) -> None:
        """Any page may stop a run, in case the one that shows it is out of reach."""
        if self._run is None:
            return
        if isinstance(request, Steer):
            if page == self._page or request.control == "stop":
                self._run.control(request.control)
        elif page == self._page and self._run.shown(request.serial) and self._run.cue:
            self._on_cue(self._run.cue.label)

    def take_over(self, page: int) -> None:
        """The run goes on, after a pause, on this page."""
        if self._run and page != self._page:
            self._page = page
            self._run.control("pause")

    def stop(self, page: int | None = None) -> None:
        """Ends the run, if this page shows it or no page is named."""
        if self._run and page in (None, self._page):
            self._run.control("stop")

    def tick(self, t: float) -> None:
        if self._run:
            self._t = t
            self._run.tick(t)

    def hear(self, command: Command) -> None:
        if self._run and isinstance(self._sink, PracticeGame):
            self._sink.hear(command)
            self._changed()

    async def _play(self, cues: list[Cue], sink: CueRecorder | PracticeGame, page: int, targets: Sequence[str]) -> None:
        if targets and not (self._device.status and self._device.status.flicker_on):
            raise FlickerOffError
        if self._run:
            raise Refusal("Cues are already being shown on another page. Finish there first.")
        tail_s = REBOUND_S if isinstance(sink, CueRecorder) else 0.0
        run = CueRun(cues, sink, self._moved, tail_s)
        self._run, self._sink, self._page, self._targets = run, sink, page, tuple(targets)
        try:
            await sink.begin()
            self._moved()
            await run.play()
        finally:
            self._run, self._ended = None, run.view
            self._moved()

    def _moved(self) -> None:
        self._on_cue(REST)
        self._changed()
