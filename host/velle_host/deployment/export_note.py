"""Says what an exported network reads and gives, from the settings that its bundle stores."""

from collections.abc import Sequence

from msgspec import Struct

from velle_shared.bundle import Bundle
from velle_shared.core.stage import STEP_S, Stage
from velle_shared.decision.turns import REBOUND_S, SKIP_S, TurnSettings
from velle_shared.features.spectrogram import SpectrogramSettings
from velle_shared.features.tfr import TfrSettings
from velle_shared.features.waveform import LIMIT, WaveformSettings

_PAIRS = "each band in turn, and within it each pair of whitened electrodes in the order of numpy.triu_indices"
_FIXED = {
    "bands": (
        "Each step's covariance in a few bands, whitened by its running mean and compressed.",
        (f"steps of {STEP_S:g} s, the oldest first", _PAIRS),
    ),
    "csp": ("The log-variance of the window through common spatial patterns, standardized.", ("spatial filters",)),
    "tangent": ("The window's covariance, in the tangent space at its running Riemannian mean.", (_PAIRS,)),
    "levels": (
        "The logarithm of the power in a few bands, and the signal's rise and fall, against their usual level.",
        ("the measures that the settings list", "electrodes"),
    ),
    "eyelid": ("The level of a long blink that has just ended, as a multiple of a threshold.", ("that one level",)),
    "muscle": (
        "The level of muscle signal, as a multiple of a threshold.",
        ("the threshold of a firm clench, then that of a faint one",),
    ),
}


class Tensor(Struct, frozen=True):
    """One end of a `.tflite` model. A value is `scale * (count - zero_point)`."""

    shape: tuple[int, ...]
    """Without the batch axis."""
    dtype: str
    scale: float
    zero_point: int


class Network(Struct, frozen=True):
    """One model of a bundle."""

    reads: str
    """`turn` for a whole trial at once, or `step` for the latest window."""
    keras: str | None
    tflite: str
    input: Tensor
    meaning: str
    axes: tuple[str, ...]
    """What each axis of the input runs over."""
    output: Tensor
    classes: tuple[str, ...]
    """In the order of the logits."""


def describe_turn(bundle: Bundle, keras: str | None, tflite: str, source: Tensor, result: Tensor) -> Network:
    """What the whole-turn network takes and gives, for a reader of the export."""
    assert bundle.turn is not None
    settings = bundle.turn.features.read(TurnSettings)
    bands = ", ".join(f"{low:g} to {high:g}" for low, high in settings.bands_hz)
    electrodes = ", ".join(name for row in settings.rows for name in bundle.electrodes[row : row + 1])
    meaning = (
        f"log((W C W' + k I) / (1 + k)) less its usual value, where C is a slot's covariance in one band, k is "
        f"{settings.knee:g}, and W whitens that band's mean covariance over the last {settings.memory_s} s. "
        f"The bands are {bands} Hz, and the electrodes {electrodes}. A slot is scaled by its usable share."
    )
    slots = (
        f"slots of time from {SKIP_S:g} s after the cue to {REBOUND_S:g} s after the trial: "
        "the onset, then the middle, then the rebound"
    )
    return Network("turn", keras, tflite, source, meaning, (slots, _PAIRS), result, bundle.task.commands)


def describe_step(bundle: Bundle, keras: str | None, tflite: str, source: Tensor, result: Tensor) -> Network:
    """What the network of a step takes and gives, for a reader of the export."""
    return Network("step", keras, tflite, source, *_step_input(bundle), result, bundle.task.classes)


def _step_input(bundle: Bundle) -> tuple[str, tuple[str, ...]]:
    stage = bundle.features
    if stage.name == "waveform":
        rate_hz = bundle.signal.rate_hz / stage.read(WaveformSettings).every
        return (
            "The cleaned window, band-passed again by `features/sections.npy`, decimated, multiplied by "
            f"`features/whitener.npy`, and clipped at {LIMIT:g} standard deviations.",
            (f"time at {rate_hz:g} Hz, the oldest sample first", "channels: the electrodes in order, whitened"),
        )
    if stage.name == "spectrogram":
        edges_hz = ", ".join(f"{edge:.3g}" for edge in stage.read(SpectrogramSettings).edges_hz)
        return (
            "A spectrogram of each electrode, against a floor and scales that follow the sitting.",
            (
                "time, 16 columns a second and the oldest first",
                f"the signed level, and then the log power of bands with edges at {edges_hz} Hz",
                "a plane for each electrode",
            ),
        )
    if stage.name == "tfr":
        form = stage.read(TfrSettings)
        return (
            "A time-frequency image of the window's dynamic modes: log energy, against the usual in each row.",
            (
                "time, the oldest column first",
                f"frequency from 0 Hz up, with edges at {', '.join(f'{edge:.3g}' for edge in form.edges_hz)} Hz",
                "a plane for each electrode" if form.planes else "one plane, the mean of the electrodes",
            ),
        )
    return _FIXED.get(stage.name, (f"The features called {stage.name}.", ()))


def write_note(bundle: Bundle, networks: Sequence[Network], remarks: Sequence[str]) -> str:
    """In Markdown."""
    low_hz, high_hz = bundle.signal.band_hz
    lines = [
        f"# A Velle model: {bundle.decoder}",
        "",
        *(line for remark in remarks for line in (remark, "")),
        *((bundle.scores.verdict, "") if bundle.scores else ()),
        "## The signal",
        "",
        "A network reads features, never raw samples. The bundle is a zip file that holds every array named here,",
        "and `velle_device.Controller` runs the whole causal path.",
        "",
        f"- Electrodes, in microvolts: {', '.join(bundle.electrodes) or 'any'}",
        f"- Resampled to {bundle.signal.rate_hz} Hz",
        f"- Filter: {low_hz:g} to {high_hz:g} Hz, by the second-order sections in `filter.npy`, with any mains notches",
        f"- Cleaner: {_spell(bundle.cleaner)}",
    ]
    for number, network in enumerate(networks):
        lines += ["", *_section(bundle, network, is_scored=number == 0)]
    return "\n".join([*lines, *(("", "## Credit", "", bundle.credit) if bundle.credit else ()), ""])


def _section(bundle: Bundle, network: Network, is_scored: bool) -> list[str]:
    stage = bundle.turn.features if bundle.turn and network.reads == "turn" else bundle.features
    use = "It reads a whole trial at once."
    if network.reads == "step":
        steps = stage.settings.get("window_steps")
        window = f"the last {steps * STEP_S:g} s" if isinstance(steps, int) else "the latest signal"
        use = f"Every {STEP_S:g} s it reads {window}, and the gate makes commands of its answers."
    axes = enumerate(zip(network.input.shape, network.axes, strict=False), 1)
    return [
        f"## {' and '.join(f'`{name}`' for name in (network.keras, network.tflite) if name)}",
        "",
        use + (" The bundle's `accuracy` is this model's, in int8." if is_scored else ""),
        "",
        f"- Input: `(batch, {', '.join(map(str, network.input.shape))})`. {network.meaning}",
        *(f"    - Axis {number}, of {size}: {meaning}" for number, (size, meaning) in axes),
        f"- Features: {_spell(stage)}",
        f"- Output: a logit for each of {', '.join(network.classes)}, in that order",
        f"- TFLite, with a batch of 1: the input is {_counts(network.input)}, and the output {_counts(network.output)}",
    ]


def _counts(tensor: Tensor) -> str:
    if not tensor.scale:
        return tensor.dtype
    return f"{tensor.dtype} with value = {tensor.scale:.9g} * (count {-tensor.zero_point:+})"


def _spell(stage: Stage) -> str:
    settings = ", ".join(f"{name}={value}" for name, value in stage.settings.items())
    return f"`{stage.name}`" + (f" ({settings})" if settings else "")
