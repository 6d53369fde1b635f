import dataclasses
import io
import json
import os
import subprocess
import sys
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import assert_refused, device, succeeded
from velle_device.storage.models import ModelStore
from velle_shared.bundle import encode_bundle
from velle_shared.core.errors import VelleError


@pytest.fixture
def store(tmp_path):
    return ModelStore(tmp_path)


@pytest.fixture
def flash(tmp_path, bundle):
    """Installs a bundle that `running` can tell from the others, and gives its file."""

    def install(name, **changes):
        content = encode_bundle(dataclasses.replace(bundle, trained_on=(name,), **changes))
        return tmp_path / "models" / ModelStore(tmp_path).install(content, name).file

    return install


def running(store):
    return [bundle.trained_on[0] for bundle in store.current()]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_empty_home_has_no_model_and_is_not_made(tmp_path):
    store = ModelStore(tmp_path / "home")
    assert (store.current(), store.installed(), store.changed()) == ([], [], False)
    assert_refused(device("rollback", "--home", tmp_path / "home"), "No model", "velle flash")
    assert not (tmp_path / "home").exists()


def test_a_flash_is_noticed_until_it_is_loaded(store, flash):
    flash("a")
    assert store.changed()
    assert running(store) == ["a"]
    assert not store.changed()


def test_rollback_steps_back_and_keeps_the_last_model(store, flash, tmp_path):
    flash("a")
    flash("b").write_bytes(b"")
    flash("c")
    assert "is a again" in succeeded(device("rollback", "--home", tmp_path))
    with pytest.raises(VelleError, match="no good main model from before a"):
        store.rollback()
    assert running(store) == ["a"]


def test_a_switch_runs_beside_the_main_model_and_is_rolled_back_or_removed_alone(store, flash, tmp_path):
    for name in ("clench 1", "hands 1", "hands 2", "clench 2"):
        flash(name, **({"decoder": "switch"} if "clench" in name else {}))
    assert running(store) == ["hands 2", "clench 2"]
    assert [model.current for model in store.installed()] == [True, True, False, False]
    earlier = [[bundle.trained_on[0] for bundle in bundles] for bundles in store.earlier()]
    assert earlier == [["hands 2", "clench 1"], ["hands 1", "clench 1"], ["clench 1"]]
    store.rollback()
    assert running(store) == ["hands 2", "clench 1"]
    succeeded(device("remove", "switch", "--home", tmp_path))
    assert running(store) == ["hands 2"]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-1] + b"!")])
def test_a_damaged_model_gives_way_to_the_last_good_one_until_it_is_flashed_again(store, flash, damage, monkeypatch):
    warnings = []
    monkeypatch.setattr("velle_device.storage.models._log.warning", lambda text, *args: warnings.append(text % args))
    flash("a")
    damage(flash("b"))
    assert running(store) == ["a"]
    assert "Rolled back to a" in warnings[0]
    assert [(model.damaged, model.current) for model in store.installed()] == [(True, False), (False, True)]
    flash("b")
    assert store.changed()
    assert running(store) == ["b"]


@pytest.mark.parametrize(
    "content", [None, b"", b"\xff\0", b"[]", b'{"format_version": 1, "models": [{"file": "../x"}]}']
)
def test_a_damaged_list_is_rebuilt_in_the_order_of_flashing(store, flash, tmp_path, content):
    flash("a")
    os.utime(flash("b"), (0, 0))
    flash("c")
    store.rollback()
    (tmp_path / "models.json").unlink() if content is None else (tmp_path / "models.json").write_bytes(content)
    assert running(store) == ["b"]
    store.rollback()
    assert running(store) == ["a"]


def test_a_list_from_a_newer_velle_is_left_alone(flash, tmp_path):
    (tmp_path / "models.json").write_text('{"format_version": 2}')
    with pytest.raises(VelleError, match="Update Velle"):
        flash("a")
    assert list(files(tmp_path).values()) == [b'{"format_version": 2}']


def test_five_models_are_kept_and_one_flashed_twice_counts_once(store, flash, tmp_path):
    for name in "abcdeff":
        flash(name)
    assert [model.name for model in store.installed()] == list("fedcb")
    assert len(files(tmp_path / "models")) == 5


def test_flashes_at_once_lose_none(store, flash):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(flash, "abcd"))
    assert sorted(model.name for model in store.installed() if not model.damaged) == list("abcd")


def rezipped(content, change):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as new:
        for name, member in {**{name: old.read(name) for name in old.namelist()}, **change()}.items():
            new.writestr(name, member)
    return result.getvalue()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda: {"model.tflite": b"altered"}, "checksum"),
        (lambda: {"bomb.npy": bytes(40_000_000)}, "would unpack to more"),
        (lambda: {"manifest.json": json.dumps({"format_version": 99})}, "newer format"),
        (lambda: {"../outside": b""}, "not a plain name"),
        (None, "too large"),
    ],
)
def test_a_bad_bundle_is_refused_with_the_reason_and_changes_nothing(store, flash, tmp_path, change, reason):
    content = flash("a").read_bytes()
    before = files(tmp_path)
    with pytest.raises(VelleError, match=reason):
        store.install(rezipped(content, change) if change else content + bytes(32_000_000), "bad.velle")
    assert files(tmp_path) == before


def test_a_bundle_that_fails_its_self_test_is_refused(store, flash, bundle):
    flash("a")
    wrong = dataclasses.replace(bundle.self_test, probabilities=1 - bundle.self_test.probabilities)
    with pytest.raises(VelleError, match="fails its self-test"):
        flash("b", self_test=wrong)
    assert running(store) == ["a"]


def test_a_killed_flash_always_leaves_the_old_model_or_the_new(bundle_path, tmp_path):
    script = Path(__file__).with_name("flash_killer.py")
    result = subprocess.run([sys.executable, script, bundle_path, tmp_path / "home"], capture_output=True, text=True)
    outcomes = Counter(succeeded(result).splitlines())
    assert result.stderr == ""
    assert {outcome.partition(" ")[2] for outcome in outcomes} == {"-9 old", "-9 new", "0 new"}
    assert outcomes["clock -9 old"] + outcomes["clock -9 new"] == 50
    assert min(outcomes["line -9 old"], outcomes["line -9 new"]) > 0
    assert len(files(tmp_path / "home")) == 5 + 1
