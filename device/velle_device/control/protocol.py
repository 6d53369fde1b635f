"""What passes over the link: one JSON object a line, each with its `type`.

Every request gets one `Reply`, in order. After `Watch`, the client also gets a `Tick` for each step of
signal and every line that the runtime prints. A client that falls behind misses those, never a reply.
"""

from typing import Annotated, Any

from msgspec import Meta, Struct

from velle_device.communication.messages import TurnView
from velle_device.core.messages import Said, StateName, VoiceTest
from velle_device.core.refusal import Reason, Refusal
from velle_device.storage.recorder import RecordingStatus
from velle_device.voice.sound import Tone
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

Label = Annotated[str, Meta(min_length=1, max_length=100)]


class GetStatus(Struct, frozen=True, tag="get_status"):
    """Asks for nothing but the reply."""


class Watch(Struct, frozen=True, tag="watch"):
    """Asks for a `Tick` each step, and for every line that the runtime prints."""

    on: bool = True


class StartRecording(Struct, frozen=True, tag="start_recording"):
    """Starts a cued recording, during which no command acts. It ends with the client's connection at the latest."""

    path: str = ""
    """By default a new file in the home's recordings folder."""


class MarkCue(Struct, frozen=True, tag="mark_cue"):
    """A cue appeared. It is written to the recording once it has lasted its time, or the next one begins."""

    label: Label
    duration_s: Annotated[float, Meta(gt=0, le=600)]
    t: float | None = None
    """When it appeared, in seconds of signal. By default, at the newest sample."""


class CancelCue(Struct, frozen=True, tag="cancel_cue"):
    """Forgets the cue that is showing. With `redo`, and no trial showing, strikes out the last trial too."""

    redo: bool = False


class StopRecording(Struct, frozen=True, tag="stop_recording"):
    """Keeps every finished trial."""


class Practise(Struct, frozen=True, tag="practise"):
    """While on, and the client is connected, commands are reported but reach no output and no board."""

    on: bool


class SetSensitivity(Struct, frozen=True, tag="set_sensitivity"):
    """Divides the gate's thresholds. Each model keeps its own."""

    sensitivity: Annotated[float, Meta(ge=0.5, le=2)]
    model: int | None = None
    """The checksum of one running model. By default, all."""


class SetPaused(Struct, frozen=True, tag="set_paused"):
    """Holds every command back, or lets them through again."""

    paused: bool
    for_s: Annotated[float, Meta(gt=0, le=86_400)] | None = None
    """The pause ends by itself after this much signal. The wearer can end it sooner."""


class Acknowledge(Struct, frozen=True, tag="acknowledge"):
    """Someone has heard the call, so it stops repeating."""


class Press(Struct, frozen=True, tag="press"):
    """Selects on the phrase board or answers a scanned question, as a switch would. It is refused in a pause."""

    step: bool = False
    """Moves the highlight on instead."""


class Say(Struct, frozen=True, tag="say"):
    """Says a cue or a notice, translated if the catalogue has this English text."""

    text: Annotated[str, Meta(max_length=1000)]


class SoundTone(Struct, frozen=True, tag="sound_tone"):
    """Sounds a tone where the prompts go."""

    kind: Tone


class Ask(Struct, frozen=True, tag="ask"):
    """A carer has put a question aloud. An `answer` line ends it."""

    choices: Annotated[tuple[str, ...], Meta(max_length=100)] = ()
    """Without any, it is of yes or no."""


class CancelQuestion(Struct, frozen=True, tag="cancel_question"):
    """Ends an open question with no answer."""


class SetAwake(Struct, frozen=True, tag="set_awake"):
    """Wakes a board that is worked by turns, or lets it rest."""

    awake: bool


class SetScreen(Struct, frozen=True, tag="set_screen"):
    """While on, and the client is connected, it shows a flicker's targets. It is refused while flicker is off."""

    on: bool


class ReportDrawn(Struct, frozen=True, tag="report_drawn"):
    """Whether the screen drew the whole of the flicker's turn that began at `go_s`. If not, that counts for nothing."""

    go_s: float
    whole: bool


class TakeBack(Struct, frozen=True, tag="take_back"):
    """The last answer or phrase by turns was not meant, so nothing is to be learned from it."""


class ReloadBoard(Struct, frozen=True, tag="reload_board"):
    """The board's file has changed."""


class ReloadHistory(Struct, frozen=True, tag="reload_history"):
    """The files of what the wearer has said have changed."""


class ReloadSettings(Struct, frozen=True, tag="reload_settings"):
    """The settings file has changed. If it is refused, the device goes on as it was."""

    forgiving: bool = False
    """Makes do without a voice or a board file that is missing, as after a restore onto another machine."""


class TestVoice(Struct, frozen=True, tag="test_voice"):
    """Says a sample in the wearer's voice, or as a prompt."""

    prompt: bool = False


class TestOutput(Struct, frozen=True, tag="test_output"):
    """Sends a test to one of the settings' outputs, counted from 0."""

    index: int


class OpenPairing(Struct, frozen=True, tag="open_pairing"):
    """For a short time, a tablet or computer may pair with the Bluetooth keyboard."""


class MeasureImpedance(Struct, frozen=True, tag="measure_impedance"):
    """Takes some seconds, in which nothing is decoded."""


Request = (
    GetStatus
    | Watch
    | StartRecording
    | MarkCue
    | CancelCue
    | StopRecording
    | Practise
    | SetSensitivity
    | SetPaused
    | Press
    | Say
    | SoundTone
    | Ask
    | CancelQuestion
    | SetAwake
    | SetScreen
    | ReportDrawn
    | TakeBack
    | Acknowledge
    | ReloadBoard
    | ReloadHistory
    | ReloadSettings
    | TestVoice
    | TestOutput
    | OpenPairing
    | MeasureImpedance
)


class Electrode(Struct, frozen=True):
    """One pin that is in use."""

    pin: int
    name: str
    fault: str | None
    """Its commonest fault in the last second."""
    used: bool
    """A running model reads it."""
    impedance_ohm: float | None


class RunningModel(Struct, frozen=True):
    """One model that is being run."""

    decoder: str
    commands: tuple[str, ...]
    electrodes: tuple[str, ...]
    rate_hz: float
    verdict: str | None
    checksum: int = 0
    sensitivity: float = 1.0
    built_in: bool = False
    """It was trained on none of this wearer's recordings."""
    route: str = ""
    eased_by: float = 1.0
    """What its thresholds are divided by: the carer's sensitivity, or more for a weakening wearer."""
    n_commands: int = 0
    """That it has given since it began to run."""
    finding: str | None = None
    """What its daily record warns of."""


class Status(Struct, frozen=True):
    """All that a client can know of the running device."""

    t: float
    """The time of the newest sample."""
    state: StateName
    source: str
    rate_hz: float
    link: str
    driver: str
    electrodes: tuple[Electrode, ...]
    models: tuple[RunningModel, ...]
    sensitivity: float
    """Of the first model."""
    last_command: Command | None
    recording: RecordingStatus | None
    """The cued recording that is being made, or else the last one."""
    problems: dict[str, str]
    turns: TurnView | None = None
    by_turns: bool = False
    """The phrase board is worked by turns, and so has no scan to show."""
    paused: bool = False
    """It is true with no signal too, when `state` tells of that."""
    pause_left_s: float | None = None
    call: str | None = None
    """The words of a call that nobody has acknowledged yet."""
    said: Said | None = None
    pairing_left_s: float = 0.0
    language: str = "en"
    lost_share: float = 0.0
    """Of the last ten seconds' samples, whether or not they were bridged."""
    page_set_file: str | None = None
    """The file that the settings or the flags name, which may be none. It is None while the page set is off."""
    outputs: tuple[str, ...] = ()
    """Each output's name, which is its key in `problems`."""
    voice_test: VoiceTest | None = None
    """How the latest `TestVoice` has fared."""
    flicker_on: bool = False
    flicker_hz: tuple[float, ...] = ()
    """The rates that the settings give."""


class Reply(Struct, frozen=True, tag="reply"):
    """The answer to a request: the status after it, and why it was refused if it was."""

    status: Status
    error: str | None = None
    reason: Reason | None = None
    """The error in a carer's words, where it has any."""

    def checked(self) -> Status:
        """Raises the refusal, if it is one."""
        if self.error and self.reason:
            raise Refusal(self.reason.text, self.error, **self.reason.values)
        if self.error:
            raise VelleError(self.error)
        return self.status


class Tick(Struct, frozen=True, tag="tick"):
    """One step of signal. Samples are little-endian float32 microvolts, row after row, with NaN for a lost one.

    They travel in base64, since writing each as a number would cost a good share of a step.
    """

    t: float
    state: StateName
    raw_uv: bytes
    """Each of `Status.electrodes`, at the source's rate."""
    cleaned_uv: bytes
    """Each electrode of the first of `Status.models`, at that model's rate. Empty with no model."""
    faults: dict[str, str]
    evidence: dict[str, float]
    """Each command's evidence as a share of its threshold: it fires at 1."""
    board: Any
    """The phrase board's view, or None."""
    turns: TurnView | None = None
