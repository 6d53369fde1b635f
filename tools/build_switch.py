"""Builds `builtin:switch`, the jaw switch that needs no calibration.

    python -m tools.build_switch

Nothing is fitted: it is made of constants, and its self-test is simulated signal.
"""

from typing import Any

import numpy as np

from velle_host.cleaners.filter_design import design_filter
from velle_host.decoders.quantize import quantize, tf
from velle_host.decoders.switch import FAST, REST_LOG_ODDS, muscle_filter
from velle_host.simulation.wearer import simulate_run
from velle_host.training.fit import with_gate
from velle_shared.bundle import Bundle, SelfTest, SignalSettings, Task, save_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER
from velle_shared.core.stage import Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.features.muscle import MOST, MuscleSettings

# A Daisy's 125 Hz is the least. Under that, too little of the muscle's band is left.
_SIGNAL = SignalSettings(FAST.rate_hz, band_hz=(1.0, FAST.band_hz[1]), needs_hz=60.0)
# A faint clench wavers, and must fade well under its threshold before the next can count.
_GATE = GateSettings((-REST_LOG_ODDS,), gather_steps=1, rest_level=REST_LOG_ODDS, release=0.5)


def _logits(batch: Any) -> Any:
    """Either kind of clench will do. Rest has a logit of 0."""
    nearness = tf.reduce_max(batch, axis=1, keepdims=True)
    return nearness @ np.array([[-REST_LOG_ODDS, 0]], np.float32) + np.array([REST_LOG_ODDS, 0], np.float32)


def build() -> Bundle:
    run = simulate_run(1, seed=0, cues=["clench"], trial_s=1.0, rest_s=2.0)
    bundle = Bundle(
        electrodes=(),
        task=Task({"clench": "select"}, ("rest",), skip_s=0.0, react_s=0.0),
        signal=_SIGNAL,
        filter_sections=design_filter(_SIGNAL.band_hz, _SIGNAL.rate_hz),
        cleaner=Stage("none"),
        features=Stage.of("muscle", MuscleSettings(), muscle=muscle_filter(_SIGNAL.rate_hz)),
        decoder="switch",
        paradigm="switch",
        model=quantize(_logits, np.linspace([0, 0], [MOST, MOST], 32)),
        gate=_GATE,
        self_test=SelfTest(run.rate_hz, run.samples_uv[:3].astype(np.float32), np.empty(0)),
    )
    return with_gate(bundle, _GATE)


if __name__ == "__main__":
    save_bundle(build(), BUILTIN_FOLDER / "switch.velle")
