"""All that the wearer and the room hear, and when: speech, prompts, and the stimuli of a turn."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from msgspec import Struct

from velle_device.communication.messages import Prompt, SideView, Spoken, Turn
from velle_device.voice.sound import Tone
from velle_shared.core.stage import STEP_S

_LEAST_NOTICE_S = 1.0
_BREATH_S = 0.2
_LATEST_S = 2 * STEP_S

Stimulus = tuple[float, Callable[[], object]]
"""Something to do at a time, in seconds of signal."""


class Speaker(Protocol):
    """What a presenter needs of `Voice`."""

    def sound_s(self, sound: str) -> float | None: ...

    def say(self, text: str, sound: str = "") -> str | None: ...

    def repeat(self, text: str, sound: str = "") -> None: ...

    def announce(self, text: str) -> None: ...

    def prompt(self, text: str) -> None: ...

    def tone(self, kind: Tone) -> str | None: ...

    def later(self, work: Callable[[], None]) -> None: ...


def speaking_s(text: str, quick: bool) -> float:
    """About how long espeak-ng takes over a prompt (quick) or a phrase. A replay can't wait on a real clock."""
    if quick and ", " in text:
        # A list is mostly pauses. Fitted to 250 of the speller's prompts, and rounded up: the error is about 0.08 s.
        return 0.15 + len(text) * 0.03 + text.count(", ") * 0.21
    return 0.15 + len(text) * (0.05 if quick else 0.07)


class Presenter:
    """Runs on seconds of signal, and knows how long speech takes by an estimate, or from a recording's header."""

    def __init__(self, voice: Speaker, emit: Callable[[Struct], None]) -> None:
        self.voice, self.emit = voice, emit
        self.aloud = True
        """Whether prompts are spoken."""
        self.t = 0.0
        self.quiet_s = 0.0
        """When the last phrase, echo or prompt that must be heard whole will have ended."""
        self.notice_s = (0.0, 0.0)
        """The start and the end of the last notice or repeated call. Prompts can't be heard under those."""
        self.call_sounds: dict[str, str] = {}
        """The recording of each urgent phrase, by its words, which are all that a call keeps over a restart."""
        self.turn: Turn | None = None
        self.sides: tuple[SideView, ...] = ()
        self._stimuli: list[Stimulus] = []

    def say(self, text: str, urgent: bool = False, sound: str = "") -> Spoken:
        spoken = Spoken(self.t, text, urgent, self.voice.say(text, sound))
        self.quiet_s = max(self.quiet_s, self.t) + (self.voice.sound_s(sound) or speaking_s(text, quick=False))
        if urgent and sound:
            self.call_sounds[text] = sound
        self.emit(spoken)
        return spoken

    def prompt(self, text: str) -> None:
        """Anything newer may cut it short."""
        self.emit(Prompt(self.t, text))
        if self.aloud:
            self.voice.prompt(text)

    def tell(self, text: str) -> None:
        """A prompt that what follows waits for."""
        self.emit(Prompt(self.t, text))
        self.echo(text)

    def echo(self, text: str) -> None:
        """Tells what was chosen. It offers nothing, so it is no `prompt` line."""
        if self.aloud:
            self.voice.prompt(text)
            self.wait_for(text, quick=True)

    def wait_for(self, text: str, quick: bool) -> None:
        self.quiet_s = max(self.quiet_s, self.t) + speaking_s(text, quick)

    def announce(self, text: str) -> None:
        """Says a notice from the device, which is not the wearer's speech."""
        self.hold(text)
        self.voice.announce(text)

    def repeat(self, text: str) -> None:
        """Says a call again in the wearer's voice, and prints nothing."""
        self.notice_s = self.t, self.t + (self.recorded_call_s(text) or speaking_s(text, quick=False))
        self.voice.repeat(text, self.call_sounds.get(text, ""))

    def recorded_call_s(self, text: str) -> float:
        """The length of a call's recording, or 0. Repeats leave their whole gap after it, for the wearer to use."""
        return self.voice.sound_s(self.call_sounds.get(text, "")) or 0.0

    def hold(self, text: str) -> None:
        self.notice_s = self.t, self.t + speaking_s(text, quick=False)

    @property
    def free_s(self) -> float:
        """When all that is being said will have ended."""
        return max(self.quiet_s, self.notice_s[1])

    @property
    def earliest_go_s(self) -> float:
        """The first step at which a turn that is announced now may start."""
        return math.ceil(max(self.t + _LEAST_NOTICE_S, self.free_s + _BREATH_S) / STEP_S - 1e-6) * STEP_S

    @property
    def next_stimulus_s(self) -> float:
        return self._stimuli[0][0] if self._stimuli else math.inf

    def start_turn(self, turn: Turn, sides: Sequence[SideView], stimuli: Sequence[Stimulus]) -> None:
        self.turn, self.sides, self._stimuli = turn, tuple(sides), list(stimuli)
        self.emit(turn)

    def tones_for(self, turn: Turn, soft: bool = False) -> list[Stimulus]:
        """The tones that tell the wearer to go and to stop."""
        go, stop = tuple[Tone, ...](("soft_go", "soft_stop") if soft else ("go", "stop"))
        return [(turn.go_s, partial(self.voice.tone, go)), (turn.stop_s, partial(self.voice.tone, stop))]

    def present(self) -> bool:
        """Gives the stimuli that are due. Returns False, and gives none, if one is too late to count."""
        if self.t > self.next_stimulus_s + _LATEST_S:
            return False
        while self.t >= self.next_stimulus_s:
            self._stimuli.pop(0)[1]()
        return True

    def end_turn(self) -> None:
        """A wearer who was told to start is told to stop."""
        if self.turn and self._stimuli and self.turn.go_s < self.next_stimulus_s:
            self._stimuli[-1][1]()
        self.turn, self.sides, self._stimuli = None, (), []
