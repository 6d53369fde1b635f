"""The run loop. It has no thread and no clock of its own, so a test can step it."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec import Struct

from velle_device.dialogue.messages import Labelled
from velle_device.messages import Models, StateName
from velle_device.recorder.recorder import Recorder
from velle_device.runtime.acting import Acting
from velle_device.runtime.decoding import Decoding
from velle_device.runtime.monitor import Monitor
from velle_device.runtime.notices import Notices
from velle_device.runtime.reporter import Reporter
from velle_device.runtime.sensitivity import load_sensitivity
from velle_device.runtime.wiring import wire
from velle_device.settings import Settings
from velle_device.sources.source import Source
from velle_shared.bundle import Bundle
from velle_shared.errors import VelleError
from velle_shared.filtering.resample import Stepper
from velle_shared.stage import STEP_S, Array


class Runtime:
    def __init__(
        self,
        source: Source,
        bundles: Sequence[Bundle],
        settings: Settings,
        home: Path,
        emit: Callable[[Struct], None],
        silent: bool = False,
    ) -> None:
        self.source, self.home = source, home
        self._pins = settings.pins
        self.t = 0.0
        self._n_read = self._n_stepped = 0
        self.monitor = Monitor(source.n_channels, source.rate_hz)
        self.decoding = self._decoding(bundles)
        self.turn_settings = settings.turns
        self.acting = Acting(settings, home, self.decoding.commands, self._from_acting, silent)
        self.acting.talker.set_listener(self.decoding.listener, self.decoding.switch)
        self.reporter = Reporter(emit)
        self.recorders: list[Recorder] = []
        self.calibrating = False
        self._notices = Notices(self.acting.talker.announce, self._why_deaf)
        self._warm = False
        self._stepper = Stepper(source.n_channels, source.rate_hz)

    def steps(self) -> Iterator[Array | None]:
        """Runs until the source ends. It yields each step's raw samples once done with them, and None when idle."""
        while (samples_uv := self.source.read()) is not None:
            yield from self.push(samples_uv)
            yield None

    def push(self, samples_uv: Array) -> Iterator[Array]:
        self._n_read += samples_uv.shape[1]
        for step_uv in self._stepper.split(samples_uv):
            self._step(step_uv)
            yield step_uv

    def _step(self, step_uv: Array) -> None:
        self.t += STEP_S
        self._n_stepped += step_uv.shape[1]
        self._record(step_uv)
        self.monitor.process(step_uv)
        commands = self.decoding.process(step_uv, self.t)
        bad = self.bad_electrodes(used_only=bool(self.decoding.bundles))
        self._warm = self._warm or self.decoding.ready
        self.reporter.report(self.t, self.source, bad, self._state(bool(bad)))
        if not self.calibrating:
            self.acting.process(self.t, commands, self.decoding.ready)
        if self.source.live and self.decoding.bundles:
            self._notices.process(self.t, self.decoding.ready)
        for part, message in self.acting.problems():
            self.reporter.problem(self.t, part, message)

    @property
    def now_s(self) -> float:
        """The time of the newest sample, which lies in the step that is still being gathered."""
        return min(self._n_read / self.source.rate_hz, self.t + STEP_S)

    def use(self, bundles: Sequence[Bundle]) -> None:
        """Switches to other models. If they don't fit the source or the settings, the present ones stay."""
        decoding = self._decoding(bundles)
        self.acting.set_commands(decoding.commands)
        self.acting.talker.set_listener(decoding.listener, decoding.switch)
        self.decoding, self._warm = decoding, False
        self.reporter.emit(Models(self.t, tuple(bundle.decoder for bundle in bundles), decoding.commands))

    def start_recording(self, path: Path) -> Recorder:
        recorder = Recorder(path, self.decoding.wiring, self.source.rate_hz, self._n_stepped / self.source.rate_hz)
        self.recorders.append(recorder)
        self.reporter.problem(self.t, "recording", None)
        return recorder

    def stop_recording(self, recorder: Recorder) -> None:
        if recorder in self.recorders:
            self.recorders.remove(recorder)
        try:
            recorder.close()
        except VelleError as error:
            self.reporter.problem(self.t, "recording", str(error))

    def bad_electrodes(self, used_only: bool = False) -> dict[str, str]:
        faults, wiring = self.monitor.faults, self.decoding.wiring
        return {
            name: str(faults[row])
            for name, row in zip(wiring.names, wiring.rows, strict=True)
            if row in faults and (row in self.decoding.used_rows or not used_only)
        }

    def close(self) -> None:
        for recorder in list(self.recorders):
            self.stop_recording(recorder)
        self.acting.close()

    def _decoding(self, bundles: Sequence[Bundle]) -> Decoding:
        decoding = Decoding(bundles, wire(self.source, self._pins, bundles), self.source.rate_hz)
        if self.source.live:
            decoding.set_sensitivity(load_sensitivity(self.home, bundles))
        return decoding

    def _record(self, step_uv: Array) -> None:
        """A full disk ends the recording, never the wearer's voice."""
        for recorder in list(self.recorders):
            try:
                recorder.write(step_uv)
            except VelleError as error:
                self.reporter.problem(self.t, "recording", str(error))
                self.stop_recording(recorder)

    def _from_acting(self, message: Struct) -> None:
        if not isinstance(message, Labelled):
            self.reporter.emit(message)
            return
        for recorder in self.recorders:
            recorder.label(message.trials, message.withdrawn)

    def _state(self, any_bad: bool) -> StateName:
        if self.calibrating:
            return "calibrating"
        if not self.decoding.bundles:
            return "no_model"
        if not self.decoding.ready:
            return "bad_signal" if any_bad or self._warm else "warming_up"
        return "paused" if self.acting.paused else "listening"

    def _why_deaf(self) -> str:
        if self.source.link != "up":
            return "Please check the board and its dongle."
        bad = list(self.bad_electrodes(used_only=True))
        return f"Please check electrode {' and '.join(bad)}." if 0 < len(bad) <= 2 else "Please check the cap."
