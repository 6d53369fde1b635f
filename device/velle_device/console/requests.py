"""What a page may ask of the console. These pass between two halves of one release, and are not public."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from velle_device.communication.page_sets.page_set import MOST_CHARACTERS, PageSet
from velle_device.console.cue_run import Control
from velle_device.control.protocol import (
    Acknowledge,
    Ask,
    CancelQuestion,
    Label,
    MeasureImpedance,
    OpenPairing,
    Press,
    ReportDrawn,
    Say,
    SetAwake,
    SetPaused,
    SetSensitivity,
    TakeBack,
    TestOutput,
    TestVoice,
)
from velle_device.core.refusal import Reason
from velle_device.storage.model_list import Slot

Builtin = Literal["switch", "blink", "hands", "flicker"]


class Calibrate(Struct, frozen=True, tag="calibrate"):
    """Records a run of cues."""

    task: Literal["hands", "words", "alphabet", "switch", "eyelid", "eyebrow", "flicker"]
    n_each: Annotated[int, Meta(ge=1, le=200)]
    words: tuple[Label, ...] = ()


class Play(Struct, frozen=True, tag="play"):
    """Starts the practice game."""


class Shown(Struct, frozen=True, tag="shown"):
    """The page has put this cue on the screen."""

    serial: int


class Steer(Struct, frozen=True, tag="steer"):
    """Pauses, resumes, repeats or ends the run of cues."""

    control: Control


class TakeOver(Struct, frozen=True, tag="take_over"):
    """Moves the run of cues to this page."""


class DeleteRecording(Struct, frozen=True, tag="delete_recording"):
    """Takes one recording off the device."""

    file: str


class ListRecordings(Struct, frozen=True, tag="list_recordings"):
    """Asks for the calibrations so far."""


class Train(Struct, frozen=True, tag="train"):
    """Trains on these recordings, and installs a model that beats chance."""

    files: Annotated[tuple[str, ...], Meta(min_length=1, max_length=50)]


class InstallAnyway(Struct, frozen=True, tag="install_anyway"):
    """Installs the model that was held back for not being shown to work, or to match the one in use."""


class ListModels(Struct, frozen=True, tag="list_models"):
    """Asks for the installed models."""


class RollBack(Struct, frozen=True, tag="roll_back"):
    """Goes back to a slot's earlier model."""

    slot: Slot


class GetBoard(Struct, frozen=True, tag="get_board"):
    """Asks for the page set, to edit it."""


class SaveBoard(Struct, frozen=True, tag="save_board"):
    """Also turns the board on."""

    board: PageSet
    base: PageSet | None = None
    """What the edit began from. Whatever others have saved since is kept."""


class TakeEarlierBoard(Struct, frozen=True, tag="take_earlier_board"):
    """Undoes an upload of phrases."""


class GetHistory(Struct, frozen=True, tag="get_history"):
    """Asks for the wearer's sentences."""


class KeepSentence(Struct, frozen=True, tag="keep_sentence"):
    """Makes a sentence a button, or an ordinary one again."""

    text: Annotated[str, Meta(min_length=1, max_length=MOST_CHARACTERS)]
    kept: bool


class EraseHistory(Struct, frozen=True, tag="erase_history"):
    """Of one sentence, or else all."""

    text: str | None = None


class StartPreview(Struct, frozen=True, tag="start_preview"):
    """Lets this page press a page set's buttons, which the wearer knows nothing of."""

    board: PageSet


class PressPreview(Struct, frozen=True, tag="press_preview"):
    """Presses one of them."""

    row: Annotated[int, Meta(ge=0)]
    place: Annotated[int, Meta(ge=0)]


class TurnBoardOn(Struct, frozen=True, tag="turn_board_on"):
    """Turns the page set on, now and after a restart."""


class TryOut(Struct, frozen=True, tag="try_out"):
    """While on, and the page is open, commands are shown but don't act."""

    on: bool


class BeScreen(Struct, frozen=True, tag="be_screen"):
    """Makes this page the one that shows a flicker's targets, in place of any other, or ends that."""

    on: bool


class UseBuiltin(Struct, frozen=True, tag="use_builtin"):
    """Installs a built-in model."""

    model: Builtin


class MakeRoom(Struct, frozen=True, tag="make_room"):
    """Puts the electrodes that a built-in model needs on pins, if they are on none."""

    model: Builtin


class GetTrend(Struct, frozen=True, tag="get_trend"):
    """Asks for each route's daily record."""


class DropBuiltin(Struct, frozen=True, tag="drop_builtin"):
    """Undoes `UseBuiltin`. Any other model stays."""

    model: Builtin


class RemoveModel(Struct, frozen=True, tag="remove_model"):
    """Empties a slot."""

    slot: Slot


class GetSettings(Struct, frozen=True, tag="get_settings"):
    """Asks for the settings, less any password."""


class SaveSettings(Struct, frozen=True, tag="save_settings"):
    """Changes any part of the settings."""

    changes: dict[str, object]
    version: str | None = None
    """Of the settings that the page shows."""


ForDevice = (
    Acknowledge
    | Ask
    | CancelQuestion
    | MeasureImpedance
    | OpenPairing
    | Press
    | Say
    | SetAwake
    | SetPaused
    | SetSensitivity
    | TakeBack
    | TestOutput
    | TestVoice
)
ForModels = UseBuiltin | DropBuiltin | RemoveModel | RollBack
Request = (
    Calibrate
    | Play
    | Shown
    | Steer
    | TakeOver
    | DeleteRecording
    | TryOut
    | BeScreen
    | ReportDrawn
    | ListRecordings
    | Train
    | InstallAnyway
    | ListModels
    | GetBoard
    | SaveBoard
    | TakeEarlierBoard
    | TurnBoardOn
    | GetHistory
    | KeepSentence
    | EraseHistory
    | StartPreview
    | PressPreview
    | MakeRoom
    | GetTrend
    | GetSettings
    | SaveSettings
    | ForModels
    | ForDevice
)


class Answer(Struct, frozen=True, tag="answer"):
    """The end of a request: its result, or why it was refused."""

    id: int
    result: object = None
    error: str | None = None
    reason: Reason | None = None
    clash: bool = False
    """It was refused only because it would undo another page's edit."""
