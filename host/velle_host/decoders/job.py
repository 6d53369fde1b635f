"""What a decoder is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from velle_host.cleaners.filter_design import EEG_BAND_HZ
from velle_host.cleaners.settings import read_settings as read_settings
from velle_host.decoders.imagery.start import Pretrained
from velle_host.recordings.trials import Trial
from velle_shared.bundle import Bundle, SignalSettings, Task, TurnReadout
from velle_shared.core.stage import Array, Layout, Mask, Stage

if TYPE_CHECKING:
    from velle_host.metrics.replay import Trace
    from velle_shared.decision.gate import GateSettings

MOTOR_IMAGERY = SignalSettings(rate_hz=128, band_hz=EEG_BAND_HZ, needs_hz=30.0)


@dataclass(frozen=True, eq=False)
class CleanRun:
    """A recording as the front end gave it."""

    samples_uv: Array
    """`(channels, steps * step)` at the bundle's rate."""
    trusted: Mask
    """One flag a step."""
    trials: tuple[Trial, ...]
    breaks_s: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Job:
    """All that one fit of a decoder may see."""

    runs: Sequence[CleanRun]
    task: Task
    layout: Layout
    electrodes: tuple[str, ...]
    window_s: float
    seed: int
    settings: Mapping[str, float | str] = field(default_factory=dict)
    """The user's or a search's changes to the decoder's own settings."""
    others: Sequence[CleanRun] = ()
    """Other people's recordings of the same task, to start from."""
    earlier: Bundle | None = None
    """An earlier bundle of this wearer, to start from."""
    pretrained: Pretrained | None = None
    """What was learned of left against right hand on other people."""
    top_hz: float = MOTOR_IMAGERY.needs_hz
    """The highest frequency that the model may rely on."""


class Axis(NamedTuple):
    """What one side of a model's input spans, for a report."""

    label: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted decoder: its features, its int8 model, and what a report shows of it."""

    features: Stage
    tflite: bytes
    """Takes a batch of one input, and gives a logit for each of `Task.classes`."""
    float_logits: Callable[[Array], Array]
    """The same model before quantizing, from a batch of inputs."""
    losses: Sequence[float] = ()
    """The training loss as training went on."""
    keras_file: bytes = b""
    """The model before quantizing, where it is a Keras network."""
    patterns: Mapping[str, Array] = field(default_factory=dict)
    """Spatial patterns by name, one value an electrode."""
    images: Mapping[str, Array] = field(default_factory=dict)
    """Pictures for the report by name, `(rows, columns)` with row 0 at the bottom, all on one colour scale."""
    image_axes: tuple[Axis, Axis] = (Axis("", 0, 1), Axis("", 0, 1))
    """What the images' columns stand for, and their rows."""
    turn: TurnReadout | None = None
    float_turn_logits: Callable[[Array], Array] | None = None
    is_pretrained: bool = False
    """`Job.pretrained` went into this fit."""
    turn_losses: Sequence[float] = ()
    """As `losses`, for the network that reads the whole turn."""

    def with_turn(self, turn: "Fitted | None") -> "Fitted":
        """This fit of the step, with that one as its whole-turn read-out."""
        if turn is None:
            return self
        readout = TurnReadout(turn.features, turn.tflite, self_test=np.empty(0), keras_file=turn.keras_file)
        return replace(self, turn=readout, float_turn_logits=turn.float_logits, turn_losses=turn.losses)


class Between(NamedTuple):
    """The range that a search draws a setting from, on a logarithmic scale. Whole ends give whole numbers."""

    low: float
    high: float


@dataclass(frozen=True)
class Decoder:
    """A way to fit a model, and the signal path that suits it."""

    fit: Callable[[Job], Fitted]
    window_s: float = 2.0
    """Shortened where the trials are too short for it."""
    signal: Callable[[float], SignalSettings] = lambda slowest_rate_hz: MOTOR_IMAGERY
    cleaner: str = "dmd"
    skip_s: float = 0.5
    react_s: float = 0.5
    fit_gate: "Callable[[Sequence[Trace], Task, float], GateSettings] | None" = None
    """Takes the place of the usual fit of the gate to held-out replays and a budget of false commands."""
    settings: type[msgspec.Struct] | None = None
    """The record that `Job.settings` changes, so that a wrong one is refused before any work."""
    search: Mapping[str, Between] = field(default_factory=dict)
    """The settings that `--search` tries."""
    uses_others: bool = False
    """Whether `fit` learns from `Job.others`. If not, `--others` is refused."""
    uses_earlier: bool = False
    """Whether `fit` starts from `Job.earlier`. If not, `--from` is refused."""
    uses_pretrained: bool = False
    learns_rest: bool = True
    """If not, a fold may lack rest, and a recording may have all of its rest in one stretch."""
    paradigm: str = "imagery"
    """That of its bundles. Any model of one command is a switch."""
    rehearse: Callable[[Layout, SignalSettings, float, int], str] | None = None
    """Tries code that is not Velle's before any work, for a window's seconds and a number of classes.

    It raises `VelleError`, or gives a digest of what that code does.
    """


def fitted_graph(
    features: Stage,
    graph: Callable[[Any], Any],
    inputs: Array,
    losses: Sequence[float] = (),
    patterns: Mapping[str, Array] | None = None,
) -> Fitted:
    """Quantizes a TensorFlow function from a batch of inputs to logits, with `inputs` as typical ones."""
    from velle_host.decoders.quantize import quantize, tf

    # A report replays every step through the float model, which is slow operation by operation.
    traced = tf.function(lambda batch: graph(batch), autograph=False)
    return Fitted(
        features=features,
        tflite=quantize(graph, inputs),
        float_logits=lambda batch: traced(tf.constant(batch, tf.float32)).numpy(),
        losses=losses,
        patterns=patterns or {},
    )
