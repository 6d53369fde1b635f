"""What release 0.1 stored must open in every later one.

The fixtures come from the simulated wearer. Never make them again: a change that breaks them needs a migration.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support import device, messages, succeeded
from velle_device.core.model import load_tested
from velle_device.storage.models import ModelStore
from velle_device.storage.sensitivity import load_sensitivities
from velle_host import evaluate, read_recording

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"


@pytest.fixture
def home(tmp_path):
    return shutil.copytree(FIXTURES / "home", tmp_path / "home")


def test_the_stored_models_settings_and_recording_give_the_same_commands(home):
    printed = succeeded(device("run", "--home", home, "--source", f"file:{FIXTURES / 'run.bdf'}", "--speed", 0))
    commands = [[command["t"], command["label"]] for command in messages(printed, "command")]
    assert commands == json.loads((FIXTURES / "commands.json").read_text())
    assert messages(printed, "prompt")


def test_the_trainer_reads_the_stored_recording_and_scores_the_stored_model(home):
    recording = read_recording(FIXTURES / "run.bdf")
    assert recording.count_events() == {"clench": 2, "left": 2, "rest": 7, "right": 2}
    assert np.isnan(recording.samples_uv[0]).sum() == 10
    bundles = ModelStore(home).current()
    assert evaluate(bundles[0], recording).confusion == [[2, 0], [0, 2]]
    assert load_sensitivities(home) == {bundle.checksum: 1.1 for bundle in bundles}


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("stages/*.velle")), ids=lambda path: path.stem)
def test_each_stored_cleaner_and_kind_of_features_still_passes_its_self_test(path):
    bundle = load_tested(path)
    assert f"{bundle.decoder}+{bundle.cleaner.name}" == path.stem
