"""`switch`: a deliberate jaw clench, long blink or raise of the eyebrows as a button."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from scipy import signal

from velle_host.decoders.job import Decoder, Fitted, Job, fitted_graph, read_settings
from velle_host.decoders.switch.detector import MEASURES, VETO, Detector, fit_detector
from velle_host.decoders.switch.eyelid import eyelid_logits, fit_blinks
from velle_host.metrics.replay import Trace, regate
from velle_host.metrics.self_paced import score_self_paced
from velle_shared.bundle import SignalSettings, Task
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.features.eyelid import MOST
from velle_shared.features.levels import BANDS, QUIET_SHARE, Levels, LevelsSettings, Measure, log_powers

# The low edge lets a shut eyelid's shift last for over a second. A clench shows well enough under 45 Hz,
# so a switch that was trained on a fast board still runs on a 125 Hz one.
FAST = SignalSettings(rate_hz=256, band_hz=(0.1, 110.0), needs_hz=45.0)
_SLOW = SignalSettings(rate_hz=128, band_hz=(0.1, 60.0), needs_hz=45.0)

REST_LOG_ODDS = -5.0
"""The model gives this at the usual level of rest, and 0 at its threshold."""
_RELEASE = 0.65
# A false command that is as strong as the cued ones was a real clench. No threshold is raised to shut it out.
_KEPT_HITS = 0.9


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """A switch has none."""


def fit(job: Job) -> Fitted:
    """Learns detectors that tell each command from rest. The bundle keeps only the measures that they read."""
    read_settings(job.settings, Settings)
    if not job.task.rest:
        raise VelleError("A switch must learn what rest looks like. Name the events of rest with --rest.")
    arrays = _band_arrays(job)
    everything = Stage.of("levels", LevelsSettings(MEASURES), **arrays)
    levels = [_play(everything, job, run.samples_uv, run.trusted) for run in job.runs]
    detectors = [fit_detector(job, levels, label) for label in range(len(job.task.commands))]
    blinks = fit_blinks(job) if len(detectors) == 1 else None
    # A level alone can't tell a long blink from sleep, so only muscle signal may win against one.
    if blinks and (detectors[0].measure.of != "muscle" or blinks.errors <= detectors[0].errors):
        return fitted_graph(
            blinks.stage,
            lambda batch: eyelid_logits(batch, REST_LOG_ODDS),
            np.linspace([0], [MOST], 32),
            patterns={job.task.commands[0]: blinks.weights},
        )
    # A clench needs only the last few steps, so it is back at work soon after a gap.
    used = [measure for measure in MEASURES if any(measure in detector.measures for detector in detectors)]
    inputs = np.concatenate(levels)[:, [MEASURES.index(measure) for measure in used]]
    inputs = inputs[np.argsort(inputs.sum(axis=(1, 2)))]
    return fitted_graph(
        Stage.of("levels", LevelsSettings(tuple(used)), **arrays),
        lambda batch: _logits(batch, detectors, used),
        inputs,
        patterns={name: detector.weights for name, detector in zip(job.task.commands, detectors, strict=True)},
    )


def muscle_filter(rate_hz: float) -> Array:
    """Second-order sections that pass what lies above 28 Hz, but for the mains."""
    # When an electrode shifts, its hum spreads past the notches.
    no_hum = (
        signal.butter(3, (45, 66), "bandstop", fs=rate_hz, output="sos")
        if rate_hz > _SLOW.rate_hz
        else signal.butter(4, 46, fs=rate_hz, output="sos")
    )
    return np.vstack([signal.butter(4, 28, "highpass", fs=rate_hz, output="sos"), no_hum])


def _band_arrays(job: Job) -> dict[str, Array]:
    """Each band's filter, and every electrode's usual log power in it."""
    rate_hz = job.layout.rate_hz
    filters = {
        "muscle": muscle_filter(rate_hz),
        "slow": signal.butter(2, (1, 7), "bandpass", fs=rate_hz, output="sos"),
        "alpha": signal.butter(2, (8, 13), "bandpass", fs=rate_hz, output="sos"),
    }
    powers = []
    for run in job.runs:
        bands_uv = np.array([signal.sosfilt(filters[band], run.samples_uv) for band in BANDS])
        powers.append(log_powers(bands_uv.reshape(*bands_uv.shape[:2], -1, job.layout.step))[..., run.trusted])
    return {**filters, "usual": np.quantile(np.concatenate(powers, axis=-1), QUIET_SHARE, axis=-1)}


def _play(stage: Stage, job: Job, samples_uv: Array, trusted: Any) -> Array:
    features = Levels(stage, job.layout)
    steps_uv = samples_uv.reshape(len(samples_uv), -1, job.layout.step).swapaxes(0, 1)
    return np.array([features.process(*pair) for pair in zip(steps_uv, trusted, strict=True)])


def _logits(batch: Any, detectors: Sequence[Detector], used: Sequence[Measure]) -> Any:
    """Each command's margin over its threshold, or under its veto if that is less. Rest has a logit of 0."""
    from velle_host.decoders.quantize import tf

    weights = np.zeros((2, len(used), batch.shape[2], len(detectors) + 1), np.float32)
    biases = np.zeros((2, len(detectors) + 1), np.float32)
    for column, detector in enumerate(detectors):
        slope = REST_LOG_ODDS / (detector.rest_level - detector.threshold)
        weights[:, used.index(detector.measure), :, column] = slope * detector.weights
        biases[:, column] = -slope * detector.threshold
        if detector.veto is not None:
            weights[1, ..., column] = 0
            weights[1, used.index(VETO), :, column] = REST_LOG_ODDS / batch.shape[2]
            biases[1, column] = -REST_LOG_ODDS * detector.veto
    flat = tf.reshape(batch, (-1, weights[0, ..., 0].size))
    own, veto = (flat @ part.reshape(flat.shape[1], -1) + bias for part, bias in zip(weights, biases, strict=True))
    return tf.minimum(own, veto)


def fit_switch_gate(held_out: Sequence[Trace], task: Task, false_per_min: float) -> GateSettings:
    """A quick gate, at the lowest threshold that keeps to the budget, or that comes nearest and keeps the hits."""
    options = []
    for log_odds in np.arange(0, -REST_LOG_ODDS, 0.5).tolist():
        thresholds = (log_odds - REST_LOG_ODDS,) * len(task.commands)
        gate = GateSettings(thresholds, gather_steps=2, rest_level=REST_LOG_ODDS, release=_RELEASE)
        options.append((gate, score_self_paced([regate(trace, gate, task) for trace in held_out], task)))
    most_hits = options[0][1].hit_rate
    # A switch that makes several false commands a minute is no switch, and then silence matters more than hits.
    sound = options[0][1].false_per_min <= 3 * max(false_per_min, 1.0)
    kept = [option for option in options if not sound or option[1].hit_rate >= _KEPT_HITS * most_hits]
    return min(kept, key=lambda option: max(option[1].false_per_min, false_per_min))[0]


DECODER = Decoder(
    fit,
    window_s=0.25,
    signal=lambda slowest_rate_hz: FAST if slowest_rate_hz >= 190 else _SLOW,
    cleaner="none",
    skip_s=0.0,
    react_s=0.0,
    settings=Settings,
    fit_gate=fit_switch_gate,
    paradigm="switch",
)
