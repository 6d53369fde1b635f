"""The practice game: cues, and a count of the commands that answer them, by the rules of `velle evaluate`."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

from msgspec import Struct, structs

from velle_device.console.device import Device
from velle_device.link.protocol import GetStatus, Practise, RunningModel
from velle_device.recorder.cues import CALIBRATIONS, Cue, make_cues
from velle_shared.bundle.contents import REST
from velle_shared.errors import VelleError
from velle_shared.pipeline import Command

_N_TRIALS = 10
_OPENING_REST_S = 4.0
# A command answers a cue from this long after it appears (a clench at once) until this long after it ends.
_REACT_S = 0.5
_GRACE_S = 1.0


class Score(Struct, frozen=True):
    hits: int = 0
    wrong: int = 0
    missed: int = 0
    false: int = 0
    answer: str | None = None
    """The first command in the trial that is on the screen."""


@dataclass
class _Trial:
    label: str
    opens_s: float
    closes_s: float
    answer: str | None = None


class GameKeeper:
    """While it lasts, commands reach no output and no phrase board."""

    def __init__(self, device: Device, models: Sequence[RunningModel]) -> None:
        if not models:
            raise VelleError("There is no model to practise with. Calibrate and train first.")
        self._device = device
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
