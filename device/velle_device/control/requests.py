"""The runtime as the link's clients see it: what they may ask of it, and what they are shown."""

from collections.abc import Callable
from pathlib import Path

from velle_device.control import protocol as ask
from velle_device.core.refusal import Refusal
from velle_device.languages import _, current_language
from velle_device.runtime.loop import Runtime
from velle_device.storage.recorder import Recorder, new_recording_path
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

# A carer mends a weak contact as soon as it is shown, so an older reading would tell of what is no longer so.
_IMPEDANCE_HOLDS_S = 120.0


class Requests:
    """Serves one runtime. `reload_settings` takes whether to be forgiving."""

    def __init__(self, runtime: Runtime, reload_settings: Callable[[bool], None] | None = None) -> None:
        self._runtime, self._reload_settings = runtime, reload_settings
        self._cued: Recorder | None = None
        self._recording_client: object = None
        self._practising_client: object = None
        self._screen_client: object = None
        self._impedances_ohm: dict[int, float] = {}
        self._measured_s = 0.0

    def obey(self, request: ask.Request, client: object) -> None:
        self._obey_talking(request)
        self._obey_controls(request, client)
        self._obey_set_up(request)
        if isinstance(request, ask.StartRecording | ask.MarkCue | ask.CancelCue | ask.StopRecording):
            self._obey_recording(request, client)

    def gone(self, client: object) -> None:
        """A carer who walks away must not leave the wearer without commands."""
        if client is self._recording_client:
            self._stop_recording()
        if client is self._screen_client:
            self._runtime.set_screen(False)
        if client is self._practising_client:
            self._runtime.practising = False

    def status(self) -> ask.Status:
        runtime = self._runtime
        source, decoding, monitor, talker = runtime.source, runtime.decoding, runtime.monitor, runtime.talker
        wiring, conversation = decoding.wiring, runtime.conversation
        ohms = self._impedances_ohm if runtime.t < self._measured_s + _IMPEDANCE_HOLDS_S else {}
        return ask.Status(
            t=runtime.now_s,
            state=runtime.reporter.state,
            source=source.name,
            rate_hz=source.rate_hz,
            link=source.link,
            driver=source.driver,
            electrodes=tuple(
                ask.Electrode(row + 1, name, monitor.faults.get(row), row in decoding.used_rows, ohms.get(row))
                for name, row in zip(wiring.names, wiring.rows, strict=True)
            ),
            models=tuple(
                ask.RunningModel(
                    decoder=bundle.decoder,
                    commands=decoder.commands,
                    electrodes=decoder.bundle.electrodes or wiring.names,
                    rate_hz=bundle.signal.rate_hz,
                    verdict=bundle.scores.verdict if bundle.scores else None,
                    checksum=decoder.checksum,
                    sensitivity=decoder.sensitivity,
                    built_in=not bundle.trained_on,
                    route=decoder.route,
                    eased_by=round(decoder.eased_by, 2),
                    n_commands=decoder.n_commands,
                    finding=runtime.follower.findings.get(decoder.route),
                )
                for bundle, decoder in zip(decoding.bundles, decoding.decoders, strict=True)
            ),
            sensitivity=decoding.decoders[0].sensitivity if decoding.decoders else 1.0,
            last_command=runtime.last_command,
            recording=self._cued.status() if self._cued else None,
            problems=runtime.reporter.problems,
            turns=talker.turn_view(),
            by_turns=bool(conversation.board and conversation.board.by_turns),
            paused=conversation.pause.on,
            pause_left_s=conversation.pause.left_s(runtime.t),
            call=conversation.bell.text,
            said=talker.said,
            pairing_left_s=runtime.outputs.pairing_left_s,
            language=current_language(),
            lost_share=monitor.lost_share,
            page_set_file=runtime.settings.speech.file if talker.page_set else None,
            outputs=runtime.outputs.names,
            voice_test=talker.voice_test,
            flicker_on=runtime.settings.flicker.on,
            flicker_hz=runtime.settings.flicker.rates_hz,
        )

    def tick(self, step_uv: Array) -> ask.Tick:
        runtime = self._runtime
        decoding = runtime.decoding
        return ask.Tick(
            t=runtime.t,
            state=runtime.reporter.state,
            raw_uv=_as_bytes(step_uv[list(decoding.wiring.rows)]),
            cleaned_uv=_as_bytes(decoding.cleaned_uv),
            faults=decoding.named(runtime.monitor.faults),
            evidence=decoding.evidence(),
            board=runtime.talker.view(),
            turns=runtime.talker.turn_view(),
        )

    def _obey_talking(self, request: ask.Request) -> None:
        conversation, talker = self._runtime.conversation, self._runtime.talker
        match request:
            case ask.Press(step):
                conversation.press(step)
            case ask.Say(text):
                talker.announce(_(text))
            case ask.SoundTone(kind):
                talker.voice.tone(kind)
            case ask.Ask(choices):
                self._refuse_in_calibration()
                conversation.ask(choices)
            case ask.CancelQuestion():
                conversation.cancel_question()
            case ask.SetAwake(awake):
                conversation.set_awake(awake)
            case ask.ReloadHistory():
                conversation.reread_history()
            case ask.TakeBack():
                conversation.take_back()
            case ask.TestVoice(prompt):
                talker.try_voice(prompt)

    def _obey_controls(self, request: ask.Request, client: object) -> None:
        runtime = self._runtime
        match request:
            case ask.Practise(on):
                runtime.practising, self._practising_client = on, client
            case ask.SetSensitivity(sensitivity, model):
                runtime.decoding.set_sensitivity(sensitivity, model)
            case ask.SetPaused(paused, for_s):
                runtime.conversation.pause.set(runtime.t, paused, for_s)
            case ask.SetScreen(on):
                runtime.set_screen(on)
                self._screen_client = client if on else None
            case ask.ReportDrawn(go_s, whole):
                runtime.conversation.context.screen.report(go_s, whole)
            case ask.Acknowledge():
                runtime.conversation.bell.end("acknowledged")

    def _obey_set_up(self, request: ask.Request) -> None:
        runtime = self._runtime
        match request:
            case ask.ReloadBoard():
                runtime.reload_pages()
            case ask.ReloadSettings(forgiving) if self._reload_settings:
                source = runtime.source
                self._reload_settings(forgiving)
                self._impedances_ohm = self._impedances_ohm if runtime.source is source else {}
            case ask.ReloadSettings():
                raise VelleError("This device was started with no settings file. Start it again.")
            case ask.TestOutput(index) if trouble := runtime.outputs.test(index, runtime.t):
                raise Refusal("This output is not working. Check its settings and its connection.", trouble)
            case ask.OpenPairing() if trouble := runtime.outputs.open_pairing():
                raise Refusal("Bluetooth is not ready. Wait a moment, and try again.", trouble)
            case ask.MeasureImpedance():
                self._refuse_in_calibration()
                if runtime.source.link in ("stalled", "reconnecting"):
                    raise Refusal("There is no signal from the EEG board.")
                runtime.outputs.release()
                self._impedances_ohm = dict(enumerate(runtime.source.measure_impedance() or ()))
                self._measured_s = runtime.t

    def _obey_recording(self, request: ask.Request, client: object) -> None:
        runtime = self._runtime
        recorder = self._cued if self._cued and self._cued.active else None
        match request:
            case ask.StartRecording() if recorder:
                raise Refusal("A calibration is already being recorded. Finish that one first.")
            case ask.StartRecording(path):
                self._cued = runtime.start_recording(Path(path) if path else new_recording_path(runtime.home, "cued"))
                self._recording_client, runtime.calibrating = client, True
                runtime.outputs.release()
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

    def _refuse_in_calibration(self) -> None:
        if self._runtime.calibrating:
            raise Refusal("That can't be done during a calibration. Finish that first.")


def _as_bytes(samples_uv: Array | None) -> bytes:
    return b"" if samples_uv is None else samples_uv.astype("<f4").tobytes()
