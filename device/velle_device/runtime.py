"""The run loop: source -> signal path -> messages."""

from collections.abc import Callable, Iterator

from velle_device.messages import Quality, State
from velle_device.model import open_pipeline
from velle_device.sources.source import Source
from velle_shared.bundle import Bundle
from velle_shared.electrodes import find_electrodes
from velle_shared.errors import VelleError
from velle_shared.pipeline import Step


class Runtime:
    """Decodes one source with one bundle. It has no thread and no clock, so a test can step it."""

    def __init__(self, bundle: Bundle, source: Source) -> None:
        self._bundle = bundle
        self._source = source
        self._rows = _rows(bundle, source)
        self._pipeline = open_pipeline(bundle, source.rate_hz)
        self._state = State(0.0, "stopped")
        self._bad: dict[str, str] = {}

    def run(self, seconds: float | None = None, stopping: Callable[[], bool] = lambda: False) -> Iterator[object]:
        """Yields messages until the source ends, `seconds` of signal have passed, or `stopping` says so."""
        t = 0.0
        while not stopping() and (seconds is None or t < seconds):
            samples_uv = self._source.read()
            if samples_uv is None:
                break
            for step in self._pipeline.push(samples_uv[self._rows]):
                t = step.t
                yield from self._report(step)
                if seconds is not None and t >= seconds:
                    break
        yield State(t, "stopped")

    def _report(self, step: Step) -> Iterator[object]:
        bad = {self._bundle.electrodes[row]: str(fault) for row, fault in step.frame.faults.items()}
        if bad != self._bad:
            self._bad = bad
            yield Quality(step.t, bad)
        state = State(step.t, "listening" if step.ready else "bad_signal" if bad else "warming_up")
        if state.state != self._state.state:
            self._state = state
            yield state
        if step.command:
            yield step.command


def _rows(bundle: Bundle, source: Source) -> list[int]:
    """The source's row for each of the bundle's electrodes: by name, or else by the pin it was trained on."""
    if source.channels is not None:
        return find_electrodes(bundle.electrodes, source.channels, source.name)
    rows = find_electrodes(bundle.electrodes, bundle.pins or bundle.electrodes, "The bundle")
    if max(rows) >= source.n_channels:
        raise VelleError(
            f"The model needs {max(rows) + 1} pins, and {source.name} has {source.n_channels}. "
            "Use a board with more, or train with fewer --channels."
        )
    return rows
