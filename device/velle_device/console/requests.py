"""What a page may ask of the console. These pass between two halves of one release, and are not public."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from velle_device.console.cue_run import Control
from velle_device.link.protocol import Label, MeasureImpedance, Press, Say, SetPaused, SetSensitivity
from velle_device.speech.page_set import PageSet
from velle_device.store.model_list import Slot

MOST_WORDS = 16


class Calibrate(Struct, frozen=True, tag="calibrate"):
    task: Literal["hands", "words", "switch"]
    n_each: Annotated[int, Meta(ge=1, le=200)]
    words: tuple[Label, ...] = ()


class Play(Struct, frozen=True, tag="play"):
    """Starts the practice game."""


class Shown(Struct, frozen=True, tag="shown"):
    """The page has put this cue on the screen."""

    serial: int


class Steer(Struct, frozen=True, tag="steer"):
    control: Control


class ListRecordings(Struct, frozen=True, tag="list_recordings"):
    pass


class Train(Struct, frozen=True, tag="train"):
    files: Annotated[tuple[str, ...], Meta(min_length=1, max_length=50)]


class InstallAnyway(Struct, frozen=True, tag="install_anyway"):
    """Installs the model that was held back for being no better than chance."""


class ListModels(Struct, frozen=True, tag="list_models"):
    pass


class RollBack(Struct, frozen=True, tag="roll_back"):
    slot: Slot


class GetBoard(Struct, frozen=True, tag="get_board"):
    pass


class SaveBoard(Struct, frozen=True, tag="save_board"):
    """Also turns the board on."""

    board: PageSet


ForDevice = MeasureImpedance | Press | Say | SetPaused | SetSensitivity
Request = (
    Calibrate
    | Play
    | Shown
    | Steer
    | ListRecordings
    | Train
    | InstallAnyway
    | ListModels
    | RollBack
    | GetBoard
    | SaveBoard
    | ForDevice
)


class Answer(Struct, frozen=True, tag="answer"):
    id: int
    result: object = None
    error: str | None = None
