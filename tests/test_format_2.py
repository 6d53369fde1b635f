"""What release 0.2 stored must open in every later one: a backup of a home folder, with a bundle of format 2.

The fixtures come from the simulated wearer. Never make them again: a change that breaks them needs a migration.
"""

import json
import zlib
from pathlib import Path

import pytest

from tests.support import device, messages, succeeded
from velle_device.communication.paradigms.trust import load_trust
from velle_device.communication.spelling.sentence import read_draft, read_history
from velle_device.runtime.settings import SettingsFile
from velle_device.storage.models import ModelStore
from velle_host import evaluate

FIXTURES = Path(__file__).parent / "fixtures" / "format-2"
RUN = FIXTURES.with_name("format-1") / "run.bdf"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("restored")
    succeeded(device("restore", "--home", home, FIXTURES / "backup.zip"))
    return home


def test_the_stored_models_settings_and_phrases_give_the_same_commands(home):
    printed = succeeded(device("run", "--home", home, "--source", f"file:{RUN}", "--speed", 0))
    commands = [[command["t"], command["label"]] for command in messages(printed, "command")]
    assert commands == json.loads((FIXTURES / "commands.json").read_text())
    assert messages(printed, "prompt")[0]["text"] == "Agua"


def test_the_stored_model_still_reads_whole_turns(home):
    hands = ModelStore(home).current()[0]
    assert hands.turn
    assert evaluate(hands, RUN).confusion == [[2, 0], [0, 2]]


def test_the_settings_and_what_was_learned_are_whole(home):
    settings = SettingsFile(home).read()
    assert (settings.language, settings.source.gain, settings.sound.volume) == ("es", 12, 0.8)
    assert (settings.call.hold_s, settings.turns.night, settings.speech.spelling) == (6, "22:00-07:00", "alphabet")
    assert (read_history(home), read_draft(home)) == (["Hola, Zoe."], "Quiero ag")
    hands = ModelStore(home).current()[0]
    assert list(load_trust(home, zlib.crc32(hands.model)).settled) == [2.5, -0.4, 3.1]


def test_stored_bundles_get_their_paradigms(home):
    assert ModelStore(home).current()[0].paradigm == "imagery"
    assert [bundle.paradigm for bundle in ModelStore(RUN.parent / "home").current()] == ["imagery", "switch"]
