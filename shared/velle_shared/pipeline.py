"""The one signal path, which training, evaluation and the device all run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec import Struct

from velle_shared.bundle import Bundle
from velle_shared.bundle.contents import MOST_ELECTRODES
from velle_shared.chewing import ChewingGuard, ReadsJaw
from velle_shared.errors import VelleError
from velle_shared.features import make_features, spare_electrodes
from velle_shared.frontend import Frame, FrontEnd
from velle_shared.gate import Gate
from velle_shared.quality.watch import RAIL_UV, QualityWatch
from velle_shared.stage import STEP_S, Array, Layout, LeavesOut
from velle_shared.whole_turn import TurnReader

Predict = Callable[[Array], Array]
"""From one model input to the probability of each command, and then of rest where it is a class."""

MOST_RATE_HZ = 20_000


class Command(Struct, frozen=True, tag="command"):
    """What the wearer meant, as the gate fired it."""

    t: float
    """Seconds of signal."""
    label: str
    confidence: float


class Step(NamedTuple):
    """All that the path made of 125 ms of signal ending at `t` seconds."""

    t: float
    frame: Frame
    probabilities: Array
    ready: bool
    """The model's whole window was trusted, so the gate was open."""
    evidence: Array
    command: Command | None
    held_s: float = 0.0
    """How long the present clench has lasted. It is 0 with none, while chewing, and for a model that is no switch."""
    chewing: bool = False


class Pipeline:
    """quality watch -> resample and filter -> cleaner -> align and features -> model -> gate, and turns"""

    def __init__(
        self,
        bundle: Bundle,
        source_rate_hz: float,
        predict: Predict,
        predict_turn: Predict | None = None,
        rail_uv: float = RAIL_UV,
        carry_on: bool = True,
    ) -> None:
        """Without `carry_on`, a fault of any electrode shuts the gate."""
        check_rate(source_rate_hz, bundle.signal.needs_hz, "The signal")
        self._bundle, self._carry_on = bundle, carry_on
        self._source_rate_hz, self._rail_uv = source_rate_hz, rail_uv
        self._commands = bundle.task.commands
        self._n_channels = 0
        if bundle.electrodes:
            self._open(len(bundle.electrodes))
        self._predict = predict
        self.gate = Gate(bundle.gate)
        self._guard = ChewingGuard()
        self.turns: TurnReader | None = None
        if bundle.turn and predict_turn:
            self.turns = TurnReader(bundle.turn.features, bundle.layout, predict_turn)
        self._n_steps = 0
        self._trusted_steps = 0
        self._off: tuple[int, ...] = ()

    def push(self, samples_uv: Array) -> Iterator[Step]:
        """Takes the bundle's electrodes, `(channels, samples)` with NaN for lost samples, in blocks of any size.

        A bundle that names none reads as many as the first block has.
        """
        if len(samples_uv) != self._n_channels or not self._n_channels:
            self._open(len(samples_uv))
        return map(self._decide, self._front_end.push(samples_uv))

    def follow(self, watch: QualityWatch, rows: list[int]) -> Step:
        """Stands in for `push`: takes these rows of the step that a watch of the whole source has just judged."""
        if len(rows) != self._n_channels or not self._n_channels:
            self._open(len(rows))
        return self._decide(self._front_end.follow(watch, rows))

    def _open(self, n_channels: int) -> None:
        if self._n_channels or not 1 <= n_channels <= MOST_ELECTRODES:
            wanted = self._n_channels or f"1 to {MOST_ELECTRODES}"
            raise VelleError(f"The samples have {n_channels} rows. Give {wanted}, one for each electrode.")
        bundle, layout = self._bundle, Layout(n_channels, self._bundle.signal.rate_hz)
        self._features = make_features(bundle.features, layout)
        self._jaw = self._features if isinstance(self._features, ReadsJaw) else None
        most_off = spare_electrodes(self._features, n_channels) if self._carry_on else 0
        self._front_end = FrontEnd(
            layout, bundle.filter_sections, bundle.cleaner, self._source_rate_hz, self._rail_uv, most_off
        )
        self._n_channels = n_channels

    def _decide(self, frame: Frame) -> Step:
        self._n_steps += 1
        t = self._n_steps * STEP_S
        self._trusted_steps = self._trusted_steps + 1 if frame.trusted else 0
        ready = self._trusted_steps >= self._features.window_steps
        if frame.off != self._off and isinstance(self._features, LeavesOut):
            self._off = frame.off
            self._features.leave_out(frame.off)
        if self.turns:
            self.turns.add(frame.cleaned_uv, frame.trusted, frame.off)
        adapt = frame.trusted and not self.gate.holding
        probabilities = self._predict(self._features.process(frame.cleaned_uv, adapt))
        guard, fired = self._guard, None
        if ready:
            fired = self.gate.process(probabilities)
            if self._jaw:
                fired = guard.process(self._jaw.jaw_db, fired, self.gate.holding, self._over_threshold())
        else:
            self.gate.shut()
            guard.shut()
        command = None if fired is None else Command(t, self._commands[fired], round(self.gate.confidence, 3))
        return Step(t, frame, probabilities, ready, self.gate.evidence, command, guard.held_s, guard.chewing)

    def _over_threshold(self) -> int | None:
        shares = (self.gate.evidence / self.gate.thresholds).tolist()
        return shares.index(max(shares)) if max(shares) >= 1 else None


def check_rate(rate_hz: float, needs_hz: float, what: str) -> None:
    """Refuses a source that can't carry the frequencies, up to `needs_hz`, that a model reads."""
    if not 2 * needs_hz <= rate_hz <= MOST_RATE_HZ:
        raise VelleError(
            f"{what} is sampled at {rate_hz:g} Hz, and this model reads up to {needs_hz:g} Hz. "
            f"Use a board or recording between {2 * needs_hz:g} and {MOST_RATE_HZ} Hz."
        )
