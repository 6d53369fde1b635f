import numpy as np
import pytest
from scipy.io import savemat

from velle_host.readers import read_recording
from velle_shared.core.errors import VelleError

CODES = [(1, 6, 1), (1, 11, 1), (2, 6, 1), (1, 3, 2), (1, 6, 1)]


def trials(codes=CODES):
    signal_uv = np.random.default_rng(0).normal(0, 20, (len(codes), 6 * 4096))
    return np.hstack([signal_uv, codes])


@pytest.mark.parametrize("compressed", [False, True])
def test_trials_are_joined_with_their_channels_and_labels(tmp_path, compressed):
    savemat(tmp_path / "S01_EEG.mat", {"EEG": trials()}, do_compression=compressed)
    recording = read_recording(tmp_path / "S01_EEG.mat")
    assert (recording.channels, recording.rate_hz) == (("F3", "F4", "C3", "C4", "P3", "P4"), 1024)
    assert [(event.onset_s, event.duration_s, event.label) for event in recording.events] == [
        (0, 4, "6"),
        (4, 4, "11"),
        (8, 4, "6-spoken"),
        (12, 4, "3-artifact"),
        (16, 4, "6"),
    ]
    np.testing.assert_array_equal(recording.samples_uv[2, 4096:8192], trials()[1, 8192:12288])
    assert recording.breaks_s == ((4, 4), (8, 8), (12, 12), (16, 16))


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"Audio": np.ones((2, 9))}, "no matrix EEG"),
        ({"EEG": np.ones((2, 9))}, "24579"),
        ({"EEG": trials([(6, 1, 1)])}, "row 1"),
    ],
    ids=range(3),
)
def test_another_layout_is_refused(tmp_path, variables, words):
    savemat(tmp_path / "other.mat", variables)
    with pytest.raises(VelleError, match=words):
        read_recording(tmp_path / "other.mat")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("n_bytes", [10, 130, 200, 500_000])
def test_a_file_that_was_cut_short_is_refused(tmp_path, n_bytes, compressed):
    path = tmp_path / "S01_EEG.mat"
    savemat(path, {"EEG": trials()}, do_compression=compressed)
    path.write_bytes(path.read_bytes()[:n_bytes])
    with pytest.raises(VelleError, match="S01_EEG"):
        read_recording(path)
