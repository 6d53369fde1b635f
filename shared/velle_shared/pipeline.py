"""The one signal path, which training, evaluation and the device all run.

`FrontEnd` is its first half: quality watch, resampling, filtering and cleaning. `Pipeline` adds the features, the
model, and the deciders of the bundle's paradigm.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec import Struct

from velle_shared.bundle import Bundle
from velle_shared.bundle.contents import MOST_ELECTRODES
from velle_shared.cleaners import make_cleaner
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array, Layout, LeavesOut, Stage
from velle_shared.decision import Decision
from velle_shared.decision.deciders import Parts, make_deciders
from velle_shared.features import Features, make_features, spare_electrodes
from velle_shared.features.ssvep import Ssvep
from velle_shared.filtering.filters import BlockFilter, OffsetRemover
from velle_shared.filtering.resample import Resampler, Stepper
from velle_shared.quality.watch import RAIL_UV, Fault, QualityWatch

# Each change costs the wearer a moment, so an electrode must prove itself for longer each time that it fails.
_FIRST_WAIT_STEPS = 2 * STEPS_PER_S
_LONGEST_WAIT_STEPS = 32 * STEPS_PER_S
_FORGIVEN_STEPS = 60 * STEPS_PER_S

# The filters ring for about half a second after the signal starts or comes back.
SETTLE_STEPS = 4

Predict = Callable[[Array], Array]
"""From one model input to the probability of each command, and then of rest where it is a class."""

MOST_RATE_HZ = 20_000

Kind = TypeVar("Kind")


class ElectrodesOff:
    """Keeps a faulty electrode out until it has been good for a while, so that a loose one can't flicker."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._wait_steps: dict[int, int] = {}
        self._back_at: dict[int, int] = {}
        self.rows: tuple[int, ...] = ()

    def process(self, faulty: Collection[int], step: int) -> bool:
        """Whether enough electrodes are good at this step. If not, the fault is no one electrode's."""
        if len(faulty) > self.most:
            return False
        for row in faulty:
            if row not in self.rows:
                again = row in self._back_at and step - self._back_at[row] < _FORGIVEN_STEPS
                wait_steps = 2 * self._wait_steps[row] if again else _FIRST_WAIT_STEPS
                self._wait_steps[row] = min(wait_steps, _LONGEST_WAIT_STEPS)
            self._back_at[row] = step + self._wait_steps[row]
        waiting = [row for row in {*self.rows, *faulty} if self._back_at[row] > step]
        self.rows = tuple(sorted(waiting if len(waiting) <= self.most else faulty))
        return True


class Frame(NamedTuple):
    """One step of signal, `(channels, step)` at the bundle's rate."""

    filtered_uv: Array
    cleaned_uv: Array
    faults: Mapping[int, Fault]
    trusted: bool
    off: tuple[int, ...] = ()
    """The rows that must not be read, even in a trusted step. A step in which they change is never trusted."""


class FrontEnd:
    """Turns raw samples into clean steps, and says which can be trusted with up to `most_off` electrodes left out."""

    def __init__(
        self,
        layout: Layout,
        sections: Array,
        cleaner: Stage,
        source_rate_hz: float,
        rail_uv: float = RAIL_UV,
        most_off: int = 0,
    ) -> None:
        self._rows = np.arange(layout.n_channels)
        self._stepper = Stepper(layout.n_channels, source_rate_hz)
        self._watch = QualityWatch(layout.n_channels, source_rate_hz, rail_uv)
        self._bridge = OffsetRemover(layout.n_channels)
        self._resampler = Resampler(source_rate_hz, layout)
        self._filter = BlockFilter([sections], layout)
        self._cleaner = make_cleaner(cleaner, layout)
        self._off = ElectrodesOff(most_off)
        self._n_steps = self._good_steps = 0

    def push(self, samples_uv: Array) -> Iterator[Frame]:
        """Takes `(channels, samples)` at the source's rate, and yields each step that they complete."""
        return map(self._process, map(self._watch.process, self._stepper.split(samples_uv)))

    def follow(self, watch: QualityWatch, rows: list[int]) -> Frame:
        """Stands in for `push`: takes these rows of the step that a watch of the whole source has just judged."""
        return self._process(self._watch.follow(watch, rows))

    def _process(self, faults: dict[int, Fault]) -> Frame:
        joined = self._bridge.process(self._watch.bridged_uv, np.isin(self._rows, list(faults)) if faults else None)
        filtered = self._filter.process(self._resampler.process(joined, self._watch.n_steps - 1))[0]
        self._n_steps += 1
        # Hum that sets in suddenly looks like a clench. With an electrode to spare, suspicion is cheap.
        suspects = self._off.most and self._watch.suspects
        if (faults or suspects or self._off.rows) and not self._carry_on({*faults, *(suspects or ())}):
            self._good_steps = 0
            return Frame(filtered, filtered, faults, False, self._off.rows)
        if self._good_steps == 0:
            self._cleaner.reset()
        self._good_steps += 1
        cleaned = self._clean_without_off(filtered) if self._off.rows else self._cleaner.process(filtered)
        trusted = self._good_steps > SETTLE_STEPS and not self._cleaner.overwhelmed
        return Frame(filtered, cleaned, faults, trusted, self._off.rows)

    def _carry_on(self, faulty: set[int]) -> bool:
        was_off = self._off.rows
        if not self._off.process(faulty, self._n_steps):
            return False
        if self._off.rows != was_off:
            self._cleaner.leave_out(self._off.rows)
            # What pulls one electrode off shakes the others. One that returns has already settled.
            dropped = not set(self._off.rows) <= set(was_off)
            self._good_steps = 0 if dropped else min(self._good_steps, SETTLE_STEPS - 1)
        return True

    def _clean_without_off(self, filtered_uv: Array) -> Array:
        """An electrode that is off passes by the cleaner, so that later filters have settled when it returns."""
        rows, kept_uv = list(self._off.rows), filtered_uv.copy()
        kept_uv[rows] = 0
        cleaned_uv = self._cleaner.process(kept_uv)
        cleaned_uv[rows] = filtered_uv[rows]
        return cleaned_uv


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
    command: Command | None
    held_s: float = 0.0
    """How long the present clench has lasted. It is 0 with none, while chewing, and for a model that is no switch."""
    chewing: bool = False
    faint: bool = False
    """The command of a switch is no stronger than a face's ordinary movements."""


class Pipeline:
    """quality watch -> resample and filter -> cleaner -> align and features -> model -> deciders"""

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
        turn = (bundle.turn.features, predict_turn) if bundle.turn and predict_turn else None
        self._deciders = make_deciders(bundle.paradigm, Parts(bundle.gate, bundle.layout, turn))
        self._holding = False
        self._n_steps = 0
        self._trusted_steps = 0
        self._off: tuple[int, ...] = ()

    @property
    def window_steps(self) -> int:
        return self._features.window_steps

    @property
    def features(self) -> Features:
        return self._features

    def read_latest(self, n_steps: int) -> Array | None:
        """The probabilities for a window of this length, of features that can read any. None if a fault hit it."""
        assert isinstance(self._features, Ssvep)
        return self._predict(self._features.read(n_steps)) if self._trusted_steps >= n_steps else None

    def find(self, kind: type[Kind]) -> Kind | None:
        """The decider of this class, if the paradigm has one."""
        return next((decider for decider in self._deciders if isinstance(decider, kind)), None)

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
        probabilities = self._predict(self._features.process(frame.cleaned_uv, frame.trusted and not self._holding))
        made = Decision(frame.cleaned_uv, frame.trusted, frame.off, self._features, probabilities, ready)
        for decider in self._deciders:
            decider.decide(made)
        self._holding = made.holding
        command = None if made.fired is None else Command(t, self._commands[made.fired], round(made.confidence, 3))
        return Step(t, frame, probabilities, ready, command, made.held_s, made.chewing, made.faint)


def check_rate(rate_hz: float, needs_hz: float, what: str) -> None:
    """Refuses a source that can't carry the frequencies, up to `needs_hz`, that a model reads."""
    if not 2 * needs_hz <= rate_hz <= MOST_RATE_HZ:
        raise VelleError(
            f"{what} is sampled at {rate_hz:g} Hz, and this model reads up to {needs_hz:g} Hz. "
            f"Use a board or recording between {2 * needs_hz:g} and {MOST_RATE_HZ} Hz."
        )
