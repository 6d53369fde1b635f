"""The `[speech]` table of the device's settings."""

from typing import Annotated

from msgspec import Meta, Struct

FASTEST_PACE_S = 0.3
SLOWEST_PACE_S = 30.0


class SpeechSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """A relative path here starts from the home folder."""

    board: bool | None = None
    """Whether the phrase board is on. Unset, it is on if `file` names one or the home folder has a board.toml."""
    file: str = ""
    """A .toml, .obf or .obz board. Without one: board.toml in the home folder, or else the board of daily needs."""
    pace_s: Annotated[float, Meta(ge=FASTEST_PACE_S, le=SLOWEST_PACE_S)] = 1.25
    """How long the scan stays on each choice. It moves on a whole step of 125 ms."""
    lag_s: Annotated[float, Meta(ge=0, le=SLOWEST_PACE_S)] = 0.25
    """A command this soon after the scan moved on was meant for the choice before: no decoder answers faster."""
    rounds: Annotated[int, Meta(ge=0)] = 3
    """The scan falls asleep after this many rounds with no selection. With 0 it never does."""
    prompts: bool = True
    """Whether each choice is spoken as the scan reaches it."""
    select: str = ""
    step: str = ""
    """With a command that steps, the scan does not move by itself."""
    speak_labels: bool = False
    """Says the label of each command that does not work the board."""
    voice: str = ""
    """An espeak-ng voice, or a Piper voice by name or .onnx file. Without one: espeak-ng in the board's language."""
    wav_dir: str = ""
    """A folder that takes a WAV file for each phrase, in place of the speaker."""
