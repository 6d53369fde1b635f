"""The run loop. It has no thread and no clock of its own, so a test can step it.

source -> quality watch -> recorders
                        -> models -> conversation -> commands, phrases, answers and calls -> outputs
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from pathlib import Path

from msgspec import Struct

from velle_device.communication.conversation import Senses
from velle_device.communication.conversation.pause import check_pause, check_pause_commands
from velle_device.communication.conversation.stored import LIVE_FILE, REPLAY_FILE
from velle_device.communication.messages import Labelled, OutputAsked, Spoken
from velle_device.communication.paradigms.paradigm import Gesture, Screen
from velle_device.communication.talker import Talker
from velle_device.core.messages import Call, Models, StateName
from velle_device.core.refusal import FlickerOffError, Refusal
from velle_device.languages import _
from velle_device.outputs import Outputs
from velle_device.runtime.decoding import Decoding, named_commands
from velle_device.runtime.following import Follower
from velle_device.runtime.notices import Monitor, Notices, Reporter
from velle_device.runtime.settings import Settings
from velle_device.runtime.wiring import power_pins
from velle_device.sources.source import Source
from velle_device.storage.recorder import Recorder
from velle_shared.bundle import Bundle
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array
from velle_shared.filtering.resample import Stepper
from velle_shared.pipeline import Command

# A relaxed source may already have planned its next two looks, of two steps each.
_WARNING_S = 4 * STEP_S
_NO_SCREEN = "No page is showing the flicker's targets. In the console, turn flicker on and choose the wearer's screen."


class Runtime:
    """One wearer's device, from a source's samples to outputs and speech. `t` is in seconds of signal.

    Settings that can't be met are refused. With `forgiving` it makes do instead, and says so.
    """

    def __init__(
        self,
        source: Source,
        bundles: Sequence[Bundle],
        settings: Settings,
        home: Path,
        emit: Callable[[Struct], None],
        silent: bool = False,
        forgiving: bool = False,
        today: Callable[[], date] = date.today,
    ) -> None:
        self.settings, self.home = settings, home
        self.t = 0.0
        self.recorders: list[Recorder] = []
        self.last_command: Command | None = None
        self.calibrating = self.practising = False
        self.attended = False
        """A carer has the console open, and can work the page set with no signal."""
        self.ended = False
        """The source has no more samples."""
        self._acting = False
        decoding = Decoding(bundles, source, settings.pins, home, settings.flicker.rates_hz)
        decoding.name_commands(settings.speech)
        if not forgiving:
            check_pause_commands(settings.pause, decoding.commands)
        standing = home / (LIVE_FILE if source.live or forgiving else REPLAY_FILE)
        self.talker = Talker(
            settings.speech,
            home,
            decoding.commands,
            self._route,
            silent,
            settings.sound,
            forgiving,
            settings.language,
            standing,
        )
        self.conversation = self.talker.conversation
        self.outputs = Outputs(settings.outputs, decoding.commands, self.talker.actions, home)
        self.reporter = Reporter(emit, self.talker.announce)
        self._notices = Notices(self.talker.announce)
        self.conversation.context.screen = Screen(assumed=not source.live)
        self._screen_is_open = False
        self.follower = Follower(home if source.live else None, today)
        self.conversation.on_settled = self.follower.take_choice
        self._use_source(source)
        self._use_decoding(decoding)

    def steps(self) -> Iterator[Array | None]:
        """Runs until the source ends. It yields each step's raw samples once done with them, and None when idle."""
        while (samples_uv := self.source.read()) is not None:
            yield from self.push(samples_uv)
            yield None
        self.ended = True

    def push(self, samples_uv: Array) -> Iterator[Array]:
        source = self.source
        self._n_read += samples_uv.shape[1]
        for step_uv in self._stepper.split(samples_uv):
            self._step(step_uv)
            yield step_uv
            if self.source is not source:
                return

    def _step(self, step_uv: Array) -> None:
        self.t += STEP_S
        self._n_stepped += step_uv.shape[1]
        self.monitor.process(step_uv)
        self._record(self.monitor.bridged_uv)
        gestures = self.decoding.process(self.monitor.watch, step_uv, self.t)
        bad = self.decoding.named(self.monitor.faults, used_only=True)
        self.reporter.report(self.t, self.source, bad, self._state(bool(bad)))
        self.conversation.context.coin.latest_uv = step_uv
        self._act(gestures)
        if self.source.live and not (self.calibrating or self.practising):
            self.follower.process(self.t, self.monitor.faults)
        self._tell_of_faults()

    def _act(self, gestures: list[Gesture]) -> None:
        decoding, conversation, aside = self.decoding, self.conversation, self.calibrating or self.practising
        acting = decoding.ready and not (aside or conversation.pause.on)
        if self._acting and not acting:
            self.outputs.release()
        self._acting = acting
        # A replay that runs ahead of the clock can't wait for the voice.
        unheard = self.talker.voice.stalled and self.settings.speech.prompts and _is_real_time(self.source)
        listening = not aside and (decoding.ready or (self.attended and conversation.is_scanning))
        conversation.tick(self.t, Senses(listening, unheard, decoding.chewing, decoding.held_s))
        if not aside:
            conversation.hear(gestures)
        elif not self.calibrating:
            for gesture in gestures:
                self.reporter.emit(Command(gesture.t, gesture.label, gesture.confidence))

    def _route(self, message: Struct) -> None:
        """Takes what the conversation makes of the gestures."""
        if isinstance(message, Command):
            self.last_command = message
            self.outputs.send(message)
        if not isinstance(message, Labelled):
            self.reporter.emit(message)
        match message:
            case Labelled(trials, withdrawn):
                for recorder in self.recorders:
                    recorder.label(trials, withdrawn)
            case Spoken():
                self.outputs.say(message.text, message.t)
            case Call(t, state):
                self.outputs.call(state, t)
            case OutputAsked(t, label) if not self.outputs.act(label, t):
                self.talker.announce(_("That button is not connected to anything that works."))

    def _tell_of_faults(self) -> None:
        if self.source.live and not self.calibrating:
            deaf = self._notices.deaf
            self._notices.process(self.t, self.decoding, self.monitor, self.source.link, self.attended)
            if self._notices.deaf != deaf:
                self._share_commands()
        for part, message in (*self.outputs.problems(), *self.talker.problems(), *self.follower.problems):
            self.reporter.problem(self.t, part, message)
        if (trouble := self.conversation.switch.problem) != self.reporter.problems.get("switch"):
            spoken = _("Your switch is firing by itself, so I will ask more than once. Wait for {confirm} each time.")
            self.reporter.problem(
                self.t, "switch", trouble, spoken.format(confirm=self.conversation.context.cues.confirm)
            )
        for unheard in self.talker.take_unheard(self.t):
            self.reporter.emit(unheard)

    def _state(self, any_bad: bool) -> StateName:
        if self.calibrating:
            return "calibrating"
        if not self.decoding.bundles:
            return "no_model"
        if not self.decoding.ready:
            return "bad_signal" if any_bad or self.decoding.was_ready else "warming_up"
        return "paused" if self.conversation.pause.on else "listening"

    @property
    def can_wait(self) -> bool:
        """Nobody would notice a step that is handled 125 ms late: no switch, cue or tone is being timed."""
        conversation = self.conversation
        if self.attended or self.calibrating or self.practising or conversation.bell.deciding:
            return False
        is_due = conversation.presenter.next_stimulus_s - self.t <= _WARNING_S
        return not (is_due or (self.decoding.switch and (conversation.slot or not conversation.pause.on)))

    @property
    def now_s(self) -> float:
        """The time of the newest sample, which lies in the step that is still being gathered."""
        return min(self._source_began_s + self._n_read / self.source.rate_hz, self.t + STEP_S)

    def use(self, bundles: Sequence[Bundle]) -> None:
        """Switches to other models. If they don't fit the source or its pins, the present ones stay."""
        self._use_decoding(
            Decoding(bundles, self.source, self.settings.pins, self.home, self.settings.flicker.rates_hz)
        )
        self.reporter.emit(Models(self.t, tuple(bundle.decoder for bundle in bundles), self.decoding.commands))

    def apply(self, settings: Settings, source: Source, forgiving: bool = False) -> None:
        """Takes other settings, and the source that they name. If they are refused, nothing changes."""
        decoding = self.decoding
        rates_hz = settings.flicker.rates_hz
        reads_alike = settings.pins == self.settings.pins and rates_hz == self.settings.flicker.rates_hz
        if source is not self.source or not reads_alike:
            if self.recorders:
                raise Refusal("The board and its pins can't change during a recording. End that first.")
            decoding = Decoding(decoding.bundles, source, settings.pins, self.home, rates_hz)
        commands = named_commands(decoding.bundles, settings.speech, rates_hz)
        if not forgiving and settings.pause != self.settings.pause:
            check_pause(settings.pause, commands)
        self.talker.apply(settings.speech, settings.sound, settings.language, forgiving, commands)
        if forgiving:
            self.follower.load()
        self.settings = settings
        self.outputs.apply(settings.outputs)
        if source is not self.source:
            self._use_source(source)
        self._use_decoding(decoding)

    def set_screen(self, is_open: bool) -> None:
        """A page has become the wearer's screen, or has stopped being it."""
        if is_open and not self.settings.flicker.on:
            raise FlickerOffError
        self._screen_is_open = is_open
        self._share_commands()

    def reload_pages(self) -> None:
        self.talker.reload()
        self.outputs.set_actions(self.talker.actions)

    def _use_source(self, source: Source) -> None:
        self.source, self._source_began_s = source, self.t
        self._n_read = self._n_stepped = 0
        self._stepper = Stepper(source.n_channels, source.rate_hz)
        self.monitor = Monitor(source.n_channels, source.rate_hz, source.rail_uv)

    def _use_decoding(self, decoding: Decoding) -> None:
        self.decoding = decoding
        decoding.name_commands(self.settings.speech)
        self.follower.follow(decoding.decoders, self.settings.speech.adapt_threshold)
        self.conversation.bell.settings = self.settings.call
        power_pins(self.source, decoding.wiring)
        self.outputs.set_commands(decoding.commands)
        self.outputs.set_actions(self.talker.actions)
        self._share_commands()

    def _share_commands(self) -> None:
        """While one model is deaf, the other takes over the page set and the pause."""
        every, screen = self.decoding.decoders, self.conversation.context.screen
        screen.is_there = screen.assumed or (self._screen_is_open and self.settings.flicker.on)
        hearing = [decoder for place, decoder in enumerate(every) if place not in self._notices.deaf] or every
        commands = tuple(dict.fromkeys(label for decoder in hearing for label in decoder.commands))
        self.talker.set_commands(commands)
        listeners = [decoder.listener for decoder in every if decoder in hearing or not decoder.is_switch]
        self.conversation.use(listeners, main_hears=not all(decoder.is_switch for decoder in hearing))
        main = self.conversation.main
        is_unseen = (
            main and not main.is_available and (self.conversation.board is main or self.settings.speech.switch_wakes)
        )
        self.reporter.problem(
            self.t,
            "screen",
            _NO_SCREEN if is_unseen else None,
            _("No screen is showing your targets. Please open the console."),
        )
        fault = self.conversation.pause.fit(self.settings.pause, commands, self.conversation.context.switch_commands)
        self.reporter.problem(self.t, "pause", fault, _("Your pause sequence can't be used now."))

    def start_recording(self, path: Path) -> Recorder:
        wiring, rate_hz = self.decoding.wiring, self.source.rate_hz
        recorder = Recorder(path, wiring.names, wiring.rows, rate_hz, self._source_began_s + self._n_stepped / rate_hz)
        self.recorders.append(recorder)
        self.reporter.problem(self.t, "recording", None)
        return recorder

    def stop_recording(self, recorder: Recorder) -> None:
        if recorder in self.recorders:
            self.recorders.remove(recorder)
        self.reporter.problem(self.t, "card", None)
        try:
            recorder.close()
        except VelleError as error:
            self.reporter.problem(self.t, "recording", str(error))

    def _record(self, step_uv: Array) -> None:
        """A full card ends the recording, never the wearer's voice."""
        for recorder in list(self.recorders):
            try:
                recorder.write(step_uv)
                self.reporter.problem(self.t, "card", recorder.warning)
            except VelleError as error:
                self.reporter.problem(self.t, "recording", str(error))
                self.stop_recording(recorder)

    def close(self) -> None:
        """The source is its opener's to close."""
        for recorder in list(self.recorders):
            self.stop_recording(recorder)
        self.follower.save()
        self.outputs.close()
        self.talker.close()
        for unheard in self.talker.take_unheard(self.t):
            self.reporter.emit(unheard)


def _is_real_time(source: Source) -> bool:
    return source.live or 0 < getattr(source, "speed", 0) <= 1
