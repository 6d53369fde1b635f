"""The one run of cues, a calibration or a game, that the wearer can be in at a time."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from velle_device.console.calibration import CalibrationKeeper
from velle_device.console.cue_run import CueRun, CueView
from velle_device.console.device import Device
from velle_device.console.game import GameKeeper, Score
from velle_device.console.requests import MOST_WORDS, Calibrate, Shown, Steer
from velle_device.link.protocol import GetStatus
from velle_device.recorder.cues import CALIBRATIONS, REBOUND_S, Cue, make_cues
from velle_device.recorder.recorder import new_recording_path
from velle_shared.bundle.contents import REST
from velle_shared.errors import VelleError
from velle_shared.pipeline import Command


class StageView(Struct, frozen=True):
    kind: Literal["calibration", "game"]
    page: int
    """The page that shows the cues."""
    cue: CueView | None
    """None once it has ended."""
    score: Score | None
    file: str | None


class Stage:
    """`on_cue` is told what the wearer sees, for a simulated one to follow."""

    def __init__(self, device: Device, changed: Callable[[], None], on_cue: Callable[[str], None]) -> None:
        self._device, self._changed, self._on_cue = device, changed, on_cue
        self._keeper: CalibrationKeeper | GameKeeper | None = None
        self._run: CueRun | None = None
        self._page = 0
        self._t = 0.0

    @property
    def view(self) -> StageView | None:
        cue = self._run.view if self._run else None
        if isinstance(self._keeper, GameKeeper):
            return StageView("game", self._page, cue, self._keeper.score(self._t), None)
        return StageView("calibration", self._page, cue, None, self._keeper.path.name) if self._keeper else None

    async def calibrate(self, request: Calibrate, page: int) -> None:
        words = request.words if request.task == "words" else ()
        if request.task == "words" and not 2 <= len(words) <= MOST_WORDS:
            raise VelleError(f"Give between 2 and {MOST_WORDS} words, with commas between them.")
        cues = make_cues(CALIBRATIONS[request.task], request.n_each, words)
        await self._play(
            cues, CalibrationKeeper(self._device, new_recording_path(self._device.home, request.task)), page
        )

    async def practise(self, page: int) -> None:
        game = GameKeeper(self._device, (await self._device.ask(GetStatus())).models)
        await self._play(game.cues, game, page)

    def steer(self, request: Shown | Steer, page: int) -> None:
        """Any page may stop a run, in case the one that shows it is out of reach."""
        if self._run is None:
            return
        if isinstance(request, Steer):
            if page == self._page or request.control == "stop":
                self._run.control(request.control)
        elif page == self._page and self._run.shown(request.serial) and self._run.cue:
            self._on_cue(self._run.cue.label)

    def stop(self, page: int | None = None) -> None:
        """Ends the run, if this page shows it or no page is named."""
        if self._run and page in (None, self._page):
            self._run.control("stop")

    def tick(self, t: float) -> None:
        if self._run:
            self._t = t
            self._run.tick(t)

    def hear(self, command: Command) -> None:
        if self._run and isinstance(self._keeper, GameKeeper):
            self._keeper.hear(command)
            self._changed()

    async def _play(self, cues: list[Cue], keeper: CalibrationKeeper | GameKeeper, page: int) -> None:
        if self._run:
            raise VelleError("Cues are already being shown on another page. Finish there first.")
        tail_s = REBOUND_S if isinstance(keeper, CalibrationKeeper) else 0.0
        self._run, self._keeper, self._page = CueRun(cues, keeper, self._moved, tail_s), keeper, page
        try:
            await keeper.begin()
            self._moved()
            await self._run.play()
        finally:
            self._run = None
            self._moved()

    def _moved(self) -> None:
        self._on_cue(REST)
        self._changed()
