"""What every paradigm is given, and what it must do."""

import math
import random
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from velle_device.communication.messages import TurnState
from velle_device.communication.page_sets.page_set import Button, Wording
from velle_device.communication.presenter import Presenter
from velle_device.communication.selection.menu import Menu
from velle_device.communication.selection.selector import Evidence, Selector
from velle_device.voice.settings import Roles, SpeechSettings
from velle_shared.core.stage import Array


class Gesture(NamedTuple):
    """One self-paced command of the wearer's."""

    t: float
    label: str
    confidence: float = 1.0
    faint: bool = False
    """It is no stronger than a face's ordinary movements."""


class Settled(NamedTuple):
    """A choice was taken, or was taken back, as the record of the wearer's routes needs to know it."""

    by_switch: bool
    proved: bool = False
    """The wearer followed a coin for it, which neither a spasm nor a carer's key does."""
    undoes: bool = False
    failed: bool = False
    """The wearer was awake and followed the turns, and yet it came to nothing."""
    evidence_db: float = 0.0
    """What each of its turns added to the odds."""


class Coin:
    """It is seeded from the signal, so it differs from day to day, and a replay is exact."""

    def __init__(self, seed: int = 0) -> None:
        self._random = random.Random(seed)
        self.latest_uv: Array = np.zeros(0)

    def toss(self, n_sides: int) -> int:
        signal = zlib.crc32(np.nan_to_num(self.latest_uv).astype("<f4").tobytes())
        self._random.seed(self._random.getrandbits(32) ^ signal)
        return self._random.randrange(n_sides)


class Screen:
    """The page that the wearer looks at. A replay or a program has none to ask, and takes it for granted."""

    def __init__(self, assumed: bool = True) -> None:
        self.assumed = self.is_there = assumed
        self._report: tuple[float, bool] | None = None

    def report(self, go_s: float, whole: bool) -> None:
        self._report = go_s, whole

    def drew(self, go_s: float) -> bool | None:
        """Whether it showed the whole of the turn that began then. None until it has said."""
        return self.assumed or (self._report[1] if self._report and self._report[0] == go_s else None)


@dataclass
class Context:
    """What the conversation shares with its paradigms, and keeps up to date."""

    presenter: Presenter
    home: Path
    settings: SpeechSettings = field(default_factory=SpeechSettings)
    coin: Coin = field(default_factory=Coin)
    screen: Screen = field(default_factory=Screen)
    cues: Wording = field(default_factory=Wording)
    roles: Roles = field(default_factory=Roles)
    switches: tuple[tuple[str, ...], ...] = ()
    """The commands of each switch that hears."""
    slow_commands: tuple[str, ...] = ()
    """Those of a model that is no switch, which take seconds to decode."""

    @property
    def switch_commands(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(label for commands in self.switches for label in commands))


class Occasion(NamedTuple):
    """Why something is being decided, and so the odds, to begin with, that anything is meant."""

    state: TurnState
    odds: float
    """Where the signal's own commands are too common to say anything."""
    calm_odds: float
    """Where the wearer has given a command that their signal seldom gives by itself."""
    patience: float
    """As in `Selector`, for turns."""


@dataclass(eq=False)
class Topic:
    """One thing that is being decided."""

    occasion: Occasion
    menu: Menu
    selector: Selector
    paradigm: "Paradigm"
    ends_s: float = math.inf


class Paradigm(ABC):
    """Puts inquiries about a topic, one at a time, and reads them. It never decides, nor speaks for the wearer."""

    by_turns = True
    """It offers the whole board at once, and a command alone does not wake it."""
    works_board = False
    speaks_labels = False
    """Its commands are words, which `speak_labels` has it confirm."""
    vocabulary: tuple[str, ...] = ()
    """Its commands, where each stands for a choice of its own. The first one given is then a choice, and no waking."""
    offers_every_s: float | None = None
    """The wearer can't begin by themselves, so a resting device gives them a chance this often."""
    can_take_back = False
    problem: str | None = None
    """Why it asks the wearer for more than usual."""

    def __init__(self, context: Context) -> None:
        self.context, self.presenter = context, context.presenter

    @property
    def is_available(self) -> bool:
        """It has all that it needs to put an inquiry."""
        return True

    @abstractmethod
    def presence(self, occasion: Occasion) -> Array:
        """For each trait, the odds to begin with that something is meant."""

    def patience(self, occasion: Occasion) -> float:
        return occasion.patience

    @abstractmethod
    def tick(self, topic: Topic, seconds: float) -> Evidence | None:
        """One step of good signal. It starts an inquiry if none is under way, and gives the evidence at its end."""

    def woken(self, gesture: Gesture) -> None:  # noqa: B027
        """The next topic is opened by this gesture."""

    def hear(self, topic: Topic, gesture: Gesture) -> Evidence | None:
        return None

    def interrupt(self) -> None:
        """The wearer can't be heard now, or can't hear. A turn that this hits counts for nothing, and comes again."""
        self.presenter.end_turn()

    def close(self, topic: Topic, taken: Button | None) -> None:
        """The topic has come to this choice, or to nothing."""
        self.interrupt()

    def take_back(self) -> None:  # noqa: B027
        """The last choice was not meant, so nothing is to be learned from it."""
