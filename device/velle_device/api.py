"""The device's Python API, for a program that brings its own samples."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from velle_device.core.model import open_pipeline, run_self_test
from velle_shared.bundle import Bundle
from velle_shared.core.electrodes import pin_name
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.pipeline import Command, check_rate
from velle_shared.quality.watch import RAIL_UV

if TYPE_CHECKING:
    from velle_device.runtime.loop import Runtime
    from velle_device.sources.source import Link


class Controller:
    """Turns a stream of samples at `rate_hz` into commands, exactly as `velle-device run` does."""

    def __init__(self, bundle: Bundle, rate_hz: float) -> None:
        run_self_test(bundle, "The bundle")
        self._electrodes = bundle.electrodes
        self._pipeline = open_pipeline(bundle, rate_hz)

    def push(self, samples_uv: ArrayLike) -> list[Command]:
        """Takes `(electrodes, samples)` in the order of `Bundle.electrodes`, with NaN for a lost sample."""
        return [step.command for step in self._pipeline.push(_block(samples_uv, self._electrodes)) if step.command]


class Communicator:
    """The talking half of `velle-device run --board`, with no board, speaker or files."""

    def __init__(self, bundles: Sequence[Bundle], rate_hz: float) -> None:
        if isinstance(bundles, Bundle) or not bundles:
            raise VelleError("Give a list of one or more bundles.")
        for bundle in bundles:
            run_self_test(bundle, "The bundle")
            check_rate(rate_hz, bundle.signal.needs_hz, "The signal")
        self._bundles, self._rate_hz = tuple(bundles), rate_hz
        self._messages: list[msgspec.Struct] = []
        # A switch for any electrodes names none, and alone it takes as many as the first samples have.
        self._electrodes = next((bundle.electrodes for bundle in bundles if bundle.electrodes), ())
        self._runtime = self._open(self._electrodes or (pin_name(1),))

    @property
    def phrases(self) -> list[str]:
        """The texts that the board can say."""
        from velle_device.communication.selection.menu import board_phrases

        return board_phrases(self._runtime.talker.page_set)

    @property
    def sentence(self) -> str:
        """What has been spelled and not yet said."""
        navigator = self._runtime.conversation.navigator
        return navigator.sentence.text if navigator else ""

    def push(self, samples_uv: ArrayLike) -> list[dict[str, Any]]:
        """Takes a row for each electrode of the first bundle, and returns the messages that `run` would print."""
        block = _block(samples_uv, self._electrodes)
        if not self._electrodes:
            asking, self._electrodes = "question" in self._runtime.conversation.topics, _pins(len(block))
            self._runtime = self._open(self._electrodes)
            if asking:
                self.ask(self._choices)
        for _ in self._runtime.push(block):
            pass
        messages = [msgspec.json.decode(msgspec.json.encode(message)) for message in self._messages]
        self._messages.clear()
        return messages

    def ask(self, choices: Sequence[str] | str = ()) -> None:
        """A carer has put a question aloud: of yes or no, unless there are `choices`. An `answer` message ends it."""
        self._choices = choices.split(",") if isinstance(choices, str) else list(choices)
        self._runtime.conversation.ask(self._choices)

    def _open(self, electrodes: tuple[str, ...]) -> "Runtime":
        from velle_device.communication.spelling.keying import spells_with
        from velle_device.runtime.loop import Runtime
        from velle_device.runtime.settings import Settings
        from velle_device.voice.settings import SpeechSettings

        # A model of words is its own way to talk, unless it spells or a switch is there to work the board.
        words = any(bundle.paradigm == "mouthing" for bundle in self._bundles)
        has_board = not words or len(self._bundles) > 1 or spells_with(self._bundles[0].task.commands)
        speech = SpeechSettings(board=has_board, speak_labels=words)
        source, nowhere = _Pushed(self._rate_hz, electrodes), Path(os.devnull)
        return Runtime(source, self._bundles, Settings(speech=speech), nowhere, self._messages.append, silent=True)


class _Pushed:
    """The source of a runtime whose samples are handed to it."""

    name, driver, live, rail_uv = "the first bundle", "none", False, RAIL_UV

    def __init__(self, rate_hz: float, electrodes: tuple[str, ...]) -> None:
        self.rate_hz, self.n_channels = rate_hz, len(electrodes)
        self.channels: tuple[str, ...] | None = electrodes
        self.link: Link = "up"

    def read(self) -> None:
        return None

    def measure_impedance(self) -> None:
        return None

    def close(self) -> None:
        pass


def _pins(n_pins: int) -> tuple[str, ...]:
    return tuple(pin_name(number) for number in range(1, n_pins + 1))


def _block(samples_uv: ArrayLike, electrodes: Sequence[str]) -> Array:
    block = np.asarray(samples_uv, dtype=float)
    if block.ndim != 2 or not len(block) or (electrodes and len(block) != len(electrodes)):
        names = ", ".join(electrodes) or "the electrodes"
        raise VelleError(f"The samples have shape {block.shape}. Give one row for each of {names}.")
    return block
