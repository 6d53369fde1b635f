import numpy as np
import pytest

from velle_shared.core.stage import Layout, Stage
from velle_shared.features import make_features
from velle_shared.features.spectrogram import SpectrogramSettings

LAYOUT = Layout(2, 200)


def spectrogram():
    levels = {"covariance_uv2": np.eye(2), "floor": np.full((4, 2), 2.0), "scales": np.full((5, 2), 4.0)}
    return make_features(Stage.of("spectrogram", SpectrogramSettings(16, (12.0, 30.0, 55.0)), **levels), LAYOUT)


def play(features, samples_uv, adapt=True):
    return [features.process(step_uv, adapt) for step_uv in np.hsplit(samples_uv, samples_uv.shape[1] // LAYOUT.step)][
        -1
    ]


def noise(seconds, seed=0):
    return np.random.default_rng(seed).standard_normal((2, round(200 * seconds)))


@pytest.mark.parametrize(("hz", "row"), [(20, 2), (42, 3), (80, 4)])
def test_a_tone_shows_in_its_band_and_on_its_electrode(hz, row):
    samples_uv = noise(2)
    samples_uv[1] += 30 * np.sin(2 * np.pi * hz * np.arange(400) / 200)
    image = play(spectrogram(), samples_uv, adapt=False)[-8:].mean(axis=0)
    assert np.unravel_index(image.argmax(), image.shape) == (row, 1)


def test_the_floor_follows_a_new_sittings_noise():
    quiet, loud = (play(spectrogram(), gain * noise(60))[:, 1:].mean() for gain in (1, 3))
    assert loud == pytest.approx(quiet, abs=0.15)


def test_a_long_rest_with_a_heartbeat_does_not_shrink_the_scales():
    features, samples_uv = spectrogram(), noise(600)
    play(features, samples_uv[:, :4000])
    scales = features.levels.scales.copy()
    samples_uv[:, ::170] += 10
    play(features, samples_uv)
    np.testing.assert_allclose(features.levels.scales, scales, rtol=0.1)


def test_nothing_is_learned_from_untrusted_signal_and_silence_stays_finite():
    features = spectrogram()
    play(features, 1e4 * noise(5), adapt=False)
    assert (features.levels.floor == 2).all()
    assert np.isfinite(play(features, np.zeros((2, 2000)))).all()
