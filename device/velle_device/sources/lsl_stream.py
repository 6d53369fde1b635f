"""A Lab Streaming Layer stream, from any amplifier that has an LSL program."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from velle_device.core.extras import install_command
from velle_device.sources.live import Pull
from velle_shared.core.electrodes import is_site, standard_names
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

_SEARCH_S, _N_SEARCHES = 0.7, 4
_ANSWER_S = 3.0
_BUFFER_S = 60
_MOST_SAMPLES = 8192
# MNE-LSL writes a unit as its power of ten.
_TO_MICROVOLTS = {"v": 1e6, "volt": 1e6, "0": 1e6, "mv": 1e3, "millivolt": 1e3, "-3": 1e3, "nv": 1e-3, "nanovolt": 1e-3}
_LEAST_GAP_S, _MOST_GAP_S = 0.1, 60.0
_STEADY_S = 2.0


class _Layout(NamedTuple):
    """What must stay the same when a stream comes back."""

    rate_hz: float
    labels: tuple[str, ...]
    to_microvolts: tuple[float, ...]


class LslStream:
    """The stream with this name, or with none given, the only one whose type is EEG."""

    driver = "pylsl"
    counter_turn = 0

    def __init__(self, wanted: str) -> None:
        self._lsl = _library()
        self._wanted = wanted
        self._found: Any = self._find()
        self._wanted = self._found.name()
        self._layout = _layout(self._open(self._found)[1])
        self.name = f"lsl:{self._wanted}"
        self.rate_hz, self.n_channels = self._layout.rate_hz, len(self._layout.labels)
        self.channels = standard_names(self._layout.labels) if any(map(is_site, self._layout.labels)) else None

    @contextmanager
    def connect(self) -> Iterator[Pull]:
        found, self._found = self._found, None
        inlet, about = self._open(found or self._find())
        if _layout(about) != self._layout:
            raise VelleError(f"{self.name} is back with other channels or another rate. Set it as it was before.")
        gaps, scale = StampWatch(self.rate_hz), np.array(self._layout.to_microvolts)[:, None]

        def pull() -> Array:
            try:
                samples, stamps_s = inlet.pull_chunk(max_samples=_MOST_SAMPLES, as_numpy=True)
            except RuntimeError as error:
                raise ConnectionError(str(error)) from error
            return gaps.process(samples.T * scale, stamps_s)

        try:
            inlet.open_stream(_ANSWER_S)
            yield pull
        except RuntimeError as error:
            raise ConnectionError(str(error)) from error
        finally:
            inlet.close_stream()

    def _find(self) -> Any:
        for _ in range(_N_SEARCHES):
            seen = self._lsl.resolve_streams(_SEARCH_S)
            found = [s for s in seen if (s.name() == self._wanted if self._wanted else s.type().upper() == "EEG")]
            if found:
                break
        what = f"named {self._wanted!r}" if self._wanted else "of the type EEG"
        names = ", ".join(sorted(stream.name() for stream in found or seen))
        if not found:
            cure = f"Name one, as in lsl:NAME: {names}" if seen else "Start the program that sends it"
            raise VelleError(f"There is no LSL stream {what}. {cure}.")
        if len(found) > 1:
            raise VelleError(f"Several LSL streams are {what}: {names}. Choose by a name of its own, as in lsl:NAME.")
        if found[0].nominal_srate() <= 0 or found[0].channel_format() == self._lsl.cf_string:
            raise VelleError(f"The LSL stream {names!r} holds markers, not samples at a fixed rate. Name an EEG one.")
        return found[0]

    def _open(self, found: Any) -> tuple[Any, Any]:
        try:
            inlet = self._lsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=False)
            return inlet, inlet.info(_ANSWER_S)
        except RuntimeError as error:
            raise VelleError(f"The LSL stream {self._wanted!r} does not answer. Check both firewalls.") from error


class StampWatch:
    """Puts NaN in a jump of the timestamps, but only of steady ones: many senders stamp a burst as it arrives."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last_s = -np.inf
        self._steady_from_s = np.inf

    def process(self, samples_uv: Array, stamps_s: Array) -> Array:
        if not len(stamps_s):
            return samples_uv
        steps_s = np.diff(stamps_s, prepend=self._last_s)
        self._last_s = stamps_s[-1]
        lost: list[int] = []
        for index in np.flatnonzero(abs(steps_s * self._rate_hz - 1) > 0.5):
            step_s = steps_s[index]
            if _LEAST_GAP_S <= step_s <= _MOST_GAP_S and stamps_s[index] - step_s - self._steady_from_s >= _STEADY_S:
                lost += [int(index)] * (round(step_s * self._rate_hz) - 1)
            self._steady_from_s = stamps_s[index]
        return np.insert(samples_uv, lost, np.nan, axis=1) if lost else samples_uv


def _layout(about: Any) -> _Layout:
    labels, scales = [], []
    channel = about.desc().child("channels").child("channel")
    for _ in range(about.channel_count()):
        labels.append(channel.child_value("label"))
        scales.append(_TO_MICROVOLTS.get(channel.child_value("unit").lower().removesuffix("s"), 1.0))
        channel = channel.next_sibling("channel")
    return _Layout(about.nominal_srate(), tuple(labels), tuple(scales))


def _library() -> Any:
    try:
        import pylsl
    except ImportError as error:
        raise VelleError(f"An LSL source needs pylsl. Run: {install_command('lsl')}") from error
    except (RuntimeError, OSError) as error:
        raise VelleError(
            "pylsl can't load liblsl, which its wheel lacks on a Raspberry Pi. "
            "Install liblsl, and set PYLSL_LIB to its path."
        ) from error
    return pylsl
