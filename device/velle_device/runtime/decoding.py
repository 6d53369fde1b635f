"""The running models, each with a signal path of its own, and the sensitivity that a carer chose for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from velle_device.communication.paradigms.listener import ModelListener
from velle_device.communication.paradigms.paradigm import Gesture
from velle_device.core.model import open_pipeline
from velle_device.core.refusal import Refusal, refusing
from velle_device.runtime.wiring import wire
from velle_device.sources.source import Source
from velle_device.storage.sensitivity import load_sensitivities, save_sensitivity
from velle_device.voice.settings import SpeechSettings
from velle_shared.bundle import Bundle
from velle_shared.bundle.flicker import on_electrodes, with_rates
from velle_shared.core.electrodes import standard_name
from velle_shared.core.stage import Array
from velle_shared.decision.gate import Gate
from velle_shared.pipeline import Pipeline, Step
from velle_shared.quality.watch import Fault, QualityWatch

# Two switches that fire this close together have felt one movement.
_SAME_PRESS_S = 0.5


@dataclass(eq=False)
class Decoder:
    """One running model, with the source's rows that it reads and what it made of the latest step."""

    bundle: Bundle
    rows: list[int]
    pipeline: Pipeline
    step: Step | None = None
    sensitivity: float = 1.0
    """The carer's."""
    adapted: float = 1.0
    """The sensitivity that the wearer's recent days call for."""

    def __post_init__(self) -> None:
        self.listener = ModelListener(self.bundle, self.pipeline)
        self.gate = self.pipeline.find(Gate)
        self.checksum, self.route = self.bundle.checksum, self.bundle.route
        self.commands = self.bundle.task.commands
        self.n_commands = 0
        """How many it has given."""

    def set_sensitivity(self, sensitivity: float, adapted: float | None = None) -> None:
        self.sensitivity, self.adapted = sensitivity, self.adapted if adapted is None else adapted
        if self.gate:
            self.gate.thresholds = np.array(self.bundle.gate.thresholds) / self.eased_by

    @property
    def eased_by(self) -> float:
        """What its thresholds are divided by. A carer who has lowered the sensitivity has the last word."""
        return self.sensitivity if self.sensitivity < 1 else max(self.sensitivity, self.adapted)

    @property
    def is_switch(self) -> bool:
        return self.bundle.paradigm == "switch"

    @property
    def ready(self) -> bool:
        return self.step is not None and self.step.ready


class Decoding:
    """Runs the models side by side on one source. Raises `VelleError` if they don't fit it, or its `pins`."""

    def __init__(
        self, bundles: Sequence[Bundle], source: Source, pins: Sequence[str], home: Path, rates_hz: Sequence[float] = ()
    ) -> None:
        self.bundles = tuple(bundles)
        worn = [*(source.channels or ()), *map(standard_name, pins)]
        bundles = [
            on_electrodes(with_rates(one, rates_hz), worn or one.electrodes[: source.n_channels]) for one in bundles
        ]
        self.wiring = wire(source, pins, bundles)
        self.decoders = [
            Decoder(bundle, list(rows), open_pipeline(bundle, source.rate_hz, source.rail_uv))
            for bundle, rows in zip(bundles, self.wiring.model_rows, strict=True)
        ]
        self.used_rows = frozenset(row for decoder in self.decoders for row in decoder.rows)
        self._switches = [decoder for decoder in self.decoders if decoder.is_switch]
        self.name_commands(SpeechSettings())
        self._pressed: tuple[float, Decoder | None] = -math.inf, None
        self.ready = self.was_ready = self.chewing = False
        self.held_s: float | None = None
        """How long the present clench has lasted. It is None while no switch hears."""
        self._home = home
        chosen = load_sensitivities(home) if source.live else {}
        for decoder in self.decoders:
            decoder.set_sensitivity(chosen.get(decoder.checksum, 1.0))

    def name_commands(self, speech: SpeechSettings) -> None:
        for decoder in self.decoders:
            decoder.commands = decoder.listener.commands = _commands_of(decoder.bundle, speech)
        self.commands = named_commands([decoder.bundle for decoder in self.decoders], speech)
        self.switch = tuple(label for decoder in self._switches for label in decoder.commands)
        """The commands of any switch."""

    def process(self, watch: QualityWatch, step_uv: Array, t: float) -> list[Gesture]:
        """Takes the step that the source's watch has just judged. `t` replaces a late model's own count of time."""
        gestures = []
        for decoder in self.decoders:
            decoder.step = step = decoder.pipeline.follow(watch, decoder.rows)
            decoder.listener.hear(t, step)
            if step.command and not self._is_echo(decoder, t):
                label = decoder.commands[decoder.bundle.task.commands.index(step.command.label)]
                gestures.append(Gesture(t, label, step.command.confidence, step.faint))
                decoder.n_commands += 1
            elif step.held_s and decoder is self._pressed[1]:
                # Letting go of a clench moves the forehead too.
                self._pressed = t, decoder
        self.ready = any(decoder.ready for decoder in self.decoders)
        self.was_ready |= self.ready
        if self._switches:
            steps = [decoder.step for decoder in self._switches if decoder.step and decoder.ready]
            self.held_s = max((step.held_s for step in steps), default=None)
            self.chewing = any(step.chewing for step in steps)
        return gestures

    def _is_echo(self, decoder: Decoder, t: float) -> bool:
        pressed_s, other = self._pressed
        if decoder.is_switch and (other is decoder or t > pressed_s + _SAME_PRESS_S):
            self._pressed = t, decoder
            return False
        return decoder.is_switch

    @property
    def cleaned_uv(self) -> Array | None:
        """The latest step as the first model sees it."""
        step = self.decoders[0].step if self.decoders else None
        return step.frame.cleaned_uv if step else None

    def named(self, faults: Mapping[int, Fault], used_only: bool = False) -> dict[str, str]:
        """The faults of a source's rows, by electrode. With no model, every electrode counts as used."""
        if not faults:
            return {}
        return {
            name: str(faults[row])
            for name, row in zip(self.wiring.names, self.wiring.rows, strict=True)
            if row in faults and (row in self.used_rows or not (used_only and self.decoders))
        }

    def evidence(self) -> dict[str, float]:
        """Each command's evidence as a share of its threshold. Switches that share a command go by their routes."""
        shares: dict[str, float] = {}
        for decoder, gate in ((decoder, decoder.gate) for decoder in self.decoders if decoder.gate):
            labels = (
                (decoder.route,)
                if self.switch.count(decoder.commands[0]) > len(decoder.commands) == 1
                else decoder.commands
            )
            for label, share in zip(labels, (gate.evidence / gate.thresholds).tolist(), strict=True):
                shares[label] = max(shares.get(label, 0.0), round(share, 3))
        return shares

    def set_sensitivity(self, sensitivity: float, model: int | None = None) -> None:
        """Of the model with this checksum, or of all. Each keeps its own across restarts."""
        chosen = [decoder for decoder in self.decoders if model in (None, decoder.checksum)]
        if not chosen:
            raise Refusal("That model is not running. Look under Models.")
        for decoder in chosen:
            decoder.set_sensitivity(sensitivity)
        with refusing("The device can't save changes."):
            save_sensitivity(self._home, tuple(decoder.checksum for decoder in chosen), sensitivity)


def named_commands(
    bundles: Sequence[Bundle], speech: SpeechSettings, rates_hz: Sequence[float] = ()
) -> tuple[str, ...]:
    each = (_commands_of(with_rates(bundle, rates_hz), speech) for bundle in bundles)
    return tuple(dict.fromkeys(label for commands in each for label in commands))


def _commands_of(bundle: Bundle, speech: SpeechSettings) -> tuple[str, ...]:
    """Both built-in switches give `select`. One that the settings name by its route gives that name instead."""
    is_named = bundle.route in (speech.select, speech.step) and len(bundle.task.commands) == 1
    return (bundle.route,) if is_named else bundle.task.commands
