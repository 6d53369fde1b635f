"""The running models, each with a signal path of its own."""

from collections.abc import Sequence

import numpy as np
from msgspec import structs

from velle_device.dialogue.pacer import ModelListener
from velle_device.model import open_pipeline
from velle_device.runtime.wiring import Wiring
from velle_shared.bundle import Bundle
from velle_shared.pipeline import Command, Step
from velle_shared.stage import Array


class Decoding:
    def __init__(self, bundles: Sequence[Bundle], wiring: Wiring, rate_hz: float) -> None:
        self.bundles = tuple(bundles)
        self.wiring = wiring
        self.commands = tuple(dict.fromkeys(label for bundle in bundles for label in bundle.task.commands))
        self.used_rows = frozenset(row for rows in wiring.model_rows for row in rows)
        self.sensitivity = 1.0
        self.steps: list[Step] = []
        """What the first model made of the last samples."""
        self._rows = [list(rows) for rows in wiring.model_rows]
        self._pipelines = [open_pipeline(bundle, rate_hz) for bundle in bundles]
        self._ready = [False] * len(bundles)
        self.switch = tuple(label for bundle in bundles if _is_switch(bundle) for label in bundle.task.commands)
        self._turn_taker = next((number for number, bundle in enumerate(bundles) if not _is_switch(bundle)), None)
        self.listener: ModelListener | None = None
        if self._turn_taker is not None:
            self.listener = ModelListener(bundles[self._turn_taker], self._pipelines[self._turn_taker])

    @property
    def ready(self) -> bool:
        return any(self._ready)

    def process(self, step_uv: Array, t: float) -> list[Command]:
        """Takes every row of the source. A model that started late counts its own time, so `t` replaces that."""
        commands = []
        for number, (pipeline, rows) in enumerate(zip(self._pipelines, self._rows, strict=True)):
            steps = list(pipeline.push(step_uv[rows]))
            if number == 0:
                self.steps = steps
            for step in steps:
                self._ready[number] = step.ready
                if self.listener and number == self._turn_taker:
                    self.listener.hear(t, step_uv, step)
                if step.command:
                    commands.append(structs.replace(step.command, t=t))
        return commands

    def evidence(self) -> dict[str, float]:
        """Each command's evidence as a share of its threshold."""
        return {
            label: round(float(evidence / threshold), 3)
            for bundle, pipeline in zip(self.bundles, self._pipelines, strict=True)
            for label, evidence, threshold in zip(
                bundle.task.commands, pipeline.gate.evidence, pipeline.gate.thresholds, strict=True
            )
        }

    def set_sensitivity(self, sensitivity: float) -> None:
        self.sensitivity = sensitivity
        for bundle, pipeline in zip(self.bundles, self._pipelines, strict=True):
            pipeline.gate.thresholds = np.array(bundle.gate.thresholds) / sensitivity


def _is_switch(bundle: Bundle) -> bool:
    return bundle.decoder == "switch" or len(bundle.task.commands) == 1
