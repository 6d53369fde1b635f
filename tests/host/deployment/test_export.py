import json
from dataclasses import replace
from pathlib import Path

import pytest

from tests.host.wearers import velle_here
from tests.support import assert_refused, succeeded
from velle_host import export
from velle_shared import VelleError, load_bundle
from velle_shared.bundle.members import zip_members

OLDER = Path(__file__).parents[2] / "fixtures/format-1/stages"


def keras_file(**config):
    return zip_members({"config.json": json.dumps({"module": "keras", "class_name": "Sequential", **config}).encode()})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def hands():
    """With stand-ins for its two Keras files, which an export only copies."""
    ready = load_bundle("builtin:hands")
    return replace(
        ready, keras_file=keras_file(name="step"), turn=replace(ready.turn, keras_file=keras_file(name="turn"))
    )


def test_the_turns_network_is_the_model_and_the_steps_stands_beside_it(hands, tmp_path):
    written = export(hands, tmp_path / "new" / "folder")
    files = contents(tmp_path / "new" / "folder")
    note = files.pop("model.md").decode()
    assert files == {
        "model.keras": hands.turn.keras_file,
        "model.tflite": hands.turn.model,
        "step.keras": hands.keras_file,
        "step.tflite": hands.model,
    }
    assert [network.classes for network in written.networks] == [("left", "right"), ("left", "right", "rest")]
    for network in written.networks:
        assert len(network.axes) == len(network.input.shape)
        assert f"(batch, {', '.join(map(str, network.input.shape))})" in note
    assert "Schalk" in note
    assert written.remarks == ()


def test_with_no_turn_the_steps_network_is_the_model(hands, tmp_path):
    assert export(replace(hands, turn=None), tmp_path).files == ("model.keras", "model.tflite", "model.md")
    assert (tmp_path / "model.keras").read_bytes() == hands.keras_file


@pytest.mark.parametrize("name", ["builtin:hands", "builtin:switch"])
def test_a_ready_model_is_exported_by_the_command(name, tmp_path):
    printed = json.loads(succeeded(velle_here("export", name, "-o", tmp_path, "--json")))
    assert sorted(printed["files"]) == sorted(contents(tmp_path))
    assert printed["networks"][0]["input"]["dtype"] == "int8"


@pytest.mark.parametrize("path", sorted(OLDER.glob("*.velle")), ids=lambda path: path.stem)
def test_an_older_bundle_gives_its_tflite_and_says_why_there_is_no_more(path, tmp_path):
    printed = succeeded(velle_here("export", path, "-o", tmp_path))
    assert sorted(contents(tmp_path)) == ["model.md", "model.tflite"]
    assert ("Train it again" if "cnn" in path.stem else "not a Keras network") in printed
    assert "Axis 1" in (tmp_path / "model.md").read_text()


def test_another_models_export_is_replaced_only_by_force_and_wholly(hands, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    export(hands, tmp_path)
    export(hands, tmp_path)
    before = contents(tmp_path)
    assert_refused(velle_here("export", "builtin:switch", "-o", tmp_path), "--force")
    assert contents(tmp_path) == before
    succeeded(velle_here("export", "builtin:switch", "-o", tmp_path, "--force"))
    assert sorted(contents(tmp_path)) == ["model.md", "model.tflite", "notes.txt"]


def test_a_file_is_not_taken_for_the_folder(hands, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(VelleError, match="is a file"):
        export(hands, tmp_path / "file" / "inside")


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (keras_file(layers=[{"module": "velle_own_mine", "class_name": "Attention"}]), "Attention in custom_objects"),
        (keras_file(layers=[{"class_name": "__lambda__"}]), "only if you trust"),
        (b"no zip", "no configuration"),
    ],
    ids=["class", "lambda", "damaged"],
)
def test_what_plain_keras_would_lack_is_said(hands, stored, words, tmp_path):
    (remark,) = export(replace(hands, turn=None, keras_file=stored), tmp_path).remarks
    assert words in remark
