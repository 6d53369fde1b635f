import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from tests.host.wearers import ELECTRODES, QUICK, RATE_HZ, cued
from velle_host import VelleClassifier
from velle_shared import VelleError


def epochs(seed):
    recording = cued(seed, "ab" * 8)
    cues = [event for event in recording.events if event.label != "rest"]
    return np.array([recording.crop(cue.onset_s, cue.onset_s + 3).samples_uv for cue in cues]), [c.label for c in cues]


def test_the_default_pipeline_predicts_each_epoch_alone_in_volts_or_microvolts_and_survives_pickling():
    model = pickle.loads(pickle.dumps(clone(VelleClassifier(rate_hz=RATE_HZ)).fit(*epochs(1))))
    unseen, labels = epochs(2)
    assert model.predict(unseen).tolist() == labels
    assert model.predict_proba(unseen[::-1] / 1e6)[::-1] == pytest.approx(model.predict_proba(unseen), abs=0.01)


def test_scikit_learn_cross_validates_mne_epochs():
    samples_uv, labels = epochs(1)
    given = mne.EpochsArray(samples_uv / 1e6, mne.create_info(list(ELECTRODES), RATE_HZ, "eeg"), verbose="error")
    assert cross_val_score(VelleClassifier(**QUICK), given, labels, cv=2, scoring="roc_auc").tolist() == [1, 1]


def test_a_channel_that_the_epochs_mark_as_bad_is_not_read():
    samples_uv, labels = epochs(1)
    given = mne.EpochsArray(samples_uv / 1e6, mne.create_info(list(ELECTRODES), RATE_HZ, "eeg"), verbose="error")
    given.info["bads"] = [ELECTRODES[-1]]
    model = VelleClassifier(**QUICK).fit(given, labels)
    assert model.predict(given.copy().drop_channels(given.info["bads"])).tolist() == labels


def test_mistakes_are_named():
    samples_uv, labels = epochs(1)
    with pytest.raises(NotFittedError):
        VelleClassifier().predict(samples_uv)
    with pytest.raises(VelleError, match="rate_hz"):
        VelleClassifier().fit(samples_uv, labels)
    with pytest.raises(VelleError, match="shape"):
        VelleClassifier(rate_hz=RATE_HZ).fit(samples_uv[0], labels)


@pytest.mark.filterwarnings("ignore")
def test_moabb_benchmarks_it(tmp_path, monkeypatch):
    for name in ("_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    pytest.importorskip("moabb")
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_sessions=2, n_runs=1, n_subjects=1, seed=1)
    evaluation = CrossSessionEvaluation(
        paradigm=LeftRightImagery(), datasets=[dataset], hdf5_path=str(tmp_path), return_epochs=True
    )
    results = evaluation.process({"velle": VelleClassifier()})
    # The fake data set is noise.
    assert len(results) == 2
    assert results["score"].between(0.25, 0.75).all()
