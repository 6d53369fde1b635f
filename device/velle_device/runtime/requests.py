"""Does what the link's clients ask of the runtime."""

from pathlib import Path

from velle_device.link import protocol as ask
from velle_device.recorder.recorder import Recorder, new_recording_path
from velle_device.runtime.loop import Runtime
from velle_device.runtime.sensitivity import save_sensitivity
from velle_device.runtime.views import make_status
from velle_shared.errors import VelleError


class Requests:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._cued: Recorder | None = None
        self._recording_client: object = None
        self._practising_client: object = None
        self._impedances_ohm: list[float] | None = None

    def obey(self, request: ask.Request, client: object) -> None:
        runtime, talker = self._runtime, self._runtime.acting.talker
        match request:
            case ask.Practise(on):
                runtime.acting.practising, self._practising_client = on, client
            case ask.SetSensitivity(sensitivity):
                runtime.decoding.set_sensitivity(sensitivity)
                save_sensitivity(runtime.home, runtime.decoding.bundles, sensitivity)
            case ask.SetPaused(paused):
                runtime.acting.set_paused(paused)
            case ask.Press(step):
                talker.press(runtime.t, step)
            case ask.Say(text):
                talker.announce(text)
            case ask.SoundTone(kind):
                talker.tone(kind)
            case ask.ReloadBoard():
                talker.reload()
            case ask.MeasureImpedance():
                self._measure_impedance()
            case _:
                self._obey_others(request, client)

    def gone(self, client: object) -> None:
        """A helper who walks away must not leave the wearer without commands."""
        if client is self._recording_client:
            self._stop_recording()
        if client is self._practising_client:
            self._runtime.acting.practising = False

    def status(self) -> ask.Status:
        return make_status(self._runtime, self._cued, self._impedances_ohm)

    def _obey_others(self, request: ask.Request, client: object) -> None:
        turns = self._runtime.acting.talker.turns
        match request:
            case ask.StartRecording() | ask.MarkCue() | ask.CancelCue() | ask.StopRecording():
                self._obey_recording(request, client)
            case ask.Ask() if self._runtime.calibrating:
                raise VelleError("A calibration is being recorded. Finish that before you ask.")
            case ask.Ask():
                turns.ask()
            case ask.SetAwake(awake):
                turns.set_awake(awake)
            case ask.TakeBack():
                turns.take_back()

    def _obey_recording(self, request: ask.Request, client: object) -> None:
        runtime = self._runtime
        recorder = self._cued if self._cued and self._cued.active else None
        match request:
            case ask.StartRecording() if recorder:
                raise VelleError("A calibration is already being recorded. Finish that one first.")
            case ask.StartRecording(path):
                self._cued = runtime.start_recording(Path(path) if path else new_recording_path(runtime.home, "cued"))
                self._recording_client, runtime.calibrating = client, True
                runtime.acting.outputs.release()
            case ask.StopRecording():
                self._stop_recording()
            case _ if recorder is None:
                self._stop_recording()
                raise VelleError(runtime.reporter.problems.get("recording", "No calibration is being recorded."))
            case ask.MarkCue(label, duration_s, t) if recorder:
                recorder.cue(label, duration_s, runtime.now_s if t is None else min(t, runtime.t + 1))
            case ask.CancelCue(redo) if recorder:
                recorder.cancel_cue(redo)

    def _stop_recording(self) -> None:
        if self._cued:
            self._runtime.stop_recording(self._cued)
        self._recording_client, self._runtime.calibrating = None, False

    def _measure_impedance(self) -> None:
        if self._runtime.calibrating:
            raise VelleError("Impedance can't be measured during a calibration. Finish that first.")
        self._runtime.acting.outputs.release()
        self._impedances_ohm = self._runtime.source.measure_impedance()
