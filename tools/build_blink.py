"""Builds `builtin:blink`, the eyelid switch that needs no calibration.

    python -m tools.build_blink

Nothing is fitted: it is made of constants, and its self-test is simulated signal.
"""

import numpy as np

from velle_host.cleaners.filter_design import design_filter
from velle_host.decoders.quantize import quantize
from velle_host.decoders.switch import REST_LOG_ODDS
from velle_host.decoders.switch.eyelid import eyelid_logits, eyelid_stage
from velle_host.simulation.wearer import FOREHEAD, simulate_run
from velle_host.training.fit import with_gate
from velle_shared.bundle import Bundle, SelfTest, SignalSettings, Task, save_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER
from velle_shared.core.stage import Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.features.eyelid import MOST, EyelidSettings

# The low edge lets a shut eyelid's shift last. The high one keeps enough muscle signal to tell a clench.
_SIGNAL = SignalSettings(128, band_hz=(0.1, 60.0), needs_hz=45.0)
_GATE = GateSettings((-REST_LOG_ODDS,), gather_steps=1, rest_level=REST_LOG_ODDS)


def build() -> Bundle:
    run = simulate_run(1, seed=0, cues=["long-blink"], trial_s=1.0, rest_s=1.5, electrodes=FOREHEAD)
    bundle = Bundle(
        electrodes=(),
        task=Task({"long-blink": "select"}, ("rest",), skip_s=0.0, react_s=0.0),
        signal=_SIGNAL,
        filter_sections=design_filter(_SIGNAL.band_hz, _SIGNAL.rate_hz),
        cleaner=Stage("none"),
        features=eyelid_stage(EyelidSettings(), _SIGNAL.rate_hz),
        decoder="switch",
        paradigm="switch",
        model=quantize(lambda batch: eyelid_logits(batch, REST_LOG_ODDS), np.linspace([0], [MOST], 32)),
        gate=_GATE,
        self_test=SelfTest(run.rate_hz, run.samples_uv.astype(np.float32), np.empty(0)),
    )
    return with_gate(bundle, _GATE)


if __name__ == "__main__":
    save_bundle(build(), BUILTIN_FOLDER / "blink.velle")
