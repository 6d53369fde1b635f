"""What a bundle holds. A field added to a stored record needs a default, so that older bundles open."""

import zlib
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage
from velle_shared.decision.gate import GateSettings

MOST_ELECTRODES = 256
_EYE_WORDS = ("long-blink", "long blink", "eyelid", "brow")
REST = "rest"

Keep = Literal["new", "old", "either", "unsure"]
Obstacle = Literal["electrodes", "rate", "commands", "seen"]


class SignalSettings(Struct, frozen=True):
    """The rate and the band at which a model reads the signal."""

    rate_hz: Annotated[int, Meta(ge=32, le=2048, multiple_of=STEPS_PER_S)]
    """The rate that every source is resampled to."""
    band_hz: tuple[float, float]
    """The pass band before the cleaner."""
    needs_hz: Annotated[float, Meta(ge=8)]
    """The highest frequency that the model relies on. A source must be sampled at twice this."""


class Task(Struct, frozen=True):
    """How a recording's events become trials."""

    events: Annotated[dict[str, str], Meta(min_length=1)]
    """From an event's label to the command that it cues."""
    rest: tuple[str, ...] = ()
    """The labels of rest. With any, rest is a class, after the commands."""
    trial_s: tuple[float, float] | None = None
    """A trial's start and end after its event, in place of the event's own duration."""
    skip_s: float = 0.5
    """The start of each trial that is left out: eye movements toward the cue live there."""
    react_s: float = 0.5
    """A command that comes sooner than this after a cue is no answer to it."""

    @property
    def commands(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.events.values()))

    @property
    def classes(self) -> tuple[str, ...]:
        return (*self.commands, REST) if self.rest else self.commands


class Scores(Struct, frozen=True):
    """Forced choices of the quantized model on whole trials that its training never saw."""

    accuracy: float
    interval: tuple[float, float]
    """The 95% confidence interval of the accuracy."""
    n_trials: int
    chance: float
    p_value: float
    verdict: str
    confused: tuple[tuple[str, str], ...] = ()
    """Of a vocabulary: the pairs of words that are often taken for each other."""


class Retraining(Struct, frozen=True):
    """A model against the one that it was made to replace, on held-out trials that neither was trained on."""

    keep: Keep
    """What the trials show."""
    flash: bool
    """Whether the new model is the better bet for now, even where they show nothing for sure."""
    verdict: str
    n_trials: int = 0
    old_accuracy: float | None = None
    new_accuracy: float | None = None
    interval: tuple[float, float] | None = None
    """The 95% confidence interval of the new accuracy less the old."""
    obstacle: Obstacle | None = None
    """Why the two could not be compared."""


@dataclass(frozen=True, eq=False)
class SelfTest:
    """A few seconds of signal, and the probabilities that the host's path gave at each step of it."""

    rate_hz: float
    samples_uv: Array
    probabilities: Array


@dataclass(frozen=True, eq=False)
class TurnReadout:
    """The model that reads a whole turn, beside the one that reads each step."""

    features: Stage
    model: bytes
    """Gives a logit for each command."""
    self_test: Array
    """Its probabilities for a turn in the self-test's signal."""
    keras_file: bytes = b""
    """As `Bundle.keras_file`."""


@dataclass(frozen=True, eq=False)
class Bundle:
    """A trained model with every fitted stage of its signal path."""

    electrodes: tuple[str, ...]
    """Empty in a model that reads whichever electrodes there are."""
    task: Task
    signal: SignalSettings
    filter_sections: Array
    cleaner: Stage
    features: Stage
    decoder: str
    model: bytes
    gate: GateSettings
    self_test: SelfTest
    scores: Scores | None = None
    trained_on: tuple[str, ...] = ()
    """Fingerprints of the training recordings, so that they are never scored as unseen."""
    pins: tuple[str, ...] = ()
    """The electrode on each of a board's pins, where training left some out. Empty means `electrodes`."""
    turn: TurnReadout | None = None
    start_saw: tuple[str, ...] = ()
    """The names of the public recordings that went into the start that this model was trained from."""
    credit: str = ""
    """What the licence of those recordings asks to be said."""
    keras_file: bytes = b""
    """The model before quantizing, where it is a Keras network. Velle only copies it out, and never opens it."""
    retraining: Retraining | None = None
    paradigm: str = "imagery"
    """How the wearer uses it to choose: the name of its deciders, and of its way to put an inquiry."""

    @property
    def pin_names(self) -> tuple[str, ...]:
        """The electrode on each pin, whether or not the model reads it."""
        return self.pins or self.electrodes

    @property
    def route(self) -> str:
        """What the wearer moves or imagines: `jaw` or `eyelid` for a switch, and else the paradigm's name."""
        if self.decoder != "switch":
            return "imagery" if self.paradigm == "switch" else self.paradigm
        by_eye = all(any(word in label.lower() for word in _EYE_WORDS) for label in self.task.events)
        return "eyelid" if by_eye or self.features.name == "eyelid" else "jaw"

    @property
    def checksum(self) -> int:
        """The CRC-32 of `model`, by which a device's notes know this model."""
        return zlib.crc32(self.model)

    @property
    def model_bytes(self) -> int:
        return len(self.model) + (len(self.turn.model) if self.turn else 0)

    @property
    def layout(self) -> Layout:
        return Layout(len(self.electrodes), self.signal.rate_hz)
