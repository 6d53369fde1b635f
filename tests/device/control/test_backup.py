"""Backup and restore."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import pytest

from tests.support import assert_refused, device, succeeded
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.store import load_page_set, save_page_set
from velle_device.control import backup_archive
from velle_device.control.backup import make_backup, restore_backup
from velle_device.control.settings_editor import save_settings
from velle_device.runtime.settings import SettingsFile
from velle_device.storage.changes import finish_restore
from velle_device.storage.models import ModelStore
from velle_shared import VelleError
from velle_shared.bundle.archive import BUILTIN_FOLDER

SETTINGS = '# Ours\n[[outputs]]\ntype = "mqtt"\npassword = "hunter2"\n'
PAGES = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = ["{}"]\n'


def make_home(folder, word, model):
    ModelStore(folder).install_builtin(model)
    files = {"settings.toml": SETTINGS, "board.toml": PAGES.format(word), "spelled.txt": f"{word}\n"}
    for name, text in (files | {f"pictures/{word}.png": word, f"recordings/{word}.bdf": word}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder


def files_of(home, leaving=("recordings", "before-restore")):
    found = {path.relative_to(home).as_posix(): path.read_bytes() for path in home.rglob("*") if path.is_file()}
    return {name: content for name, content in found.items() if not name.startswith(leaving)}


def changed(content, changes, listed=True):
    """With these members replaced, added, or for None left out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["velle-backup.json"])
    manifest["files"] += list(changes) * listed
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (members | {"velle-backup.json": json.dumps(manifest)} | changes).items():
            if data is not None:
                archive.writestr(name, data)
    return result.getvalue()


@pytest.fixture
def ours(tmp_path):
    return make_home(tmp_path / "ours", "Tea", "switch")


@pytest.fixture
def other(tmp_path):
    return make_home(tmp_path / "other", "Coffee", "hands")


def test_the_commands_carry_a_home_to_another_and_lose_nothing(ours, other, tmp_path):
    before, file = files_of(other), tmp_path / "zoe.zip"
    succeeded(device("backup", file, "--home", ours))
    assert "1 model." in succeeded(device("restore", file, "--home", other))
    assert files_of(other) == files_of(ours)
    assert files_of(other / "before-restore") == before
    assert (other / "recordings/Coffee.bdf").exists()
    assert {path.stat().st_mode & 0o077 for path in (file, *(other / name for name in files_of(other)))} == {0}
    assert_refused(device("backup", ours / "board.toml", "--home", ours), "no earlier backup")


def test_a_released_home_is_restored_whole_onto_a_blank_card(tmp_path):
    old = shutil.copytree(Path(__file__).parents[2] / "fixtures/format-1/home", tmp_path / "old")
    restore_backup(tmp_path / "new", make_backup(old))
    assert ModelStore(tmp_path / "new").installed() == ModelStore(old).installed()
    settings = SettingsFile(old).read()
    assert SettingsFile(tmp_path / "new").read() == settings
    assert load_page_set(settings.speech, tmp_path / "new") == load_page_set(settings.speech, old)


def test_the_consoles_backup_has_no_password_and_restoring_it_keeps_the_present_one(ours):
    content = make_backup(ours)
    assert b"hunter2" not in zipfile.ZipFile(io.BytesIO(content)).read("settings.toml")
    restore_backup(ours, content)
    assert SettingsFile(ours).read().outputs[0].password == "hunter2"


def test_a_page_set_from_outside_the_home_comes_along(ours, other, tmp_path):
    (ours / "board.toml").unlink()
    (tmp_path / "mine.toml").write_text(PAGES.format("Juice"))
    (ours / "settings.toml").write_text(f'[speech]\nfile = "{tmp_path}/mine.toml"\n')
    content = make_backup(ours)
    (tmp_path / "mine.toml").unlink()
    restore_backup(other, content)
    assert load_page_set(SettingsFile(other).read().speech, other).buttons[0].label == "Juice"


def test_a_damaged_home_gives_a_backup_that_can_be_restored(ours, other):
    ModelStore(ours).install_builtin("hands")
    for path in (ours / "settings.toml", ours / "board.toml", max((ours / "models").iterdir())):
        path.write_bytes(bytes(100))
    restore_backup(other, make_backup(ours))
    assert [model.name for model in ModelStore(other).installed()] == ["builtin:switch"]


def test_a_backup_that_was_unzipped_and_zipped_again_is_the_same(ours, other, tmp_path):
    zipfile.ZipFile(io.BytesIO(make_backup(ours, passwords=True))).extractall(tmp_path / "out/backup")
    (tmp_path / "out/backup/.DS_Store").touch()
    restore_backup(other, Path(shutil.make_archive(tmp_path / "again", "zip", tmp_path / "out")).read_bytes())
    assert files_of(other) == files_of(ours)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda content, model: content[:-40], "is damaged"),
        (lambda content, model: b"", "no backup"),
        (lambda content, model: changed(content, {"../stray": "x"}), "out of the home"),
        (lambda content, model: changed(content, {"pictures\\..\\..\\stray": "x"}, listed=False), "out of the home"),
        (lambda content, model: changed(content, {"console.token": "x"}), "no place"),
        (lambda content, model: changed(content, {"spelled.txt": None}), "is damaged"),
        (lambda content, model: changed(content, {"settings.toml": "pinz = 1"}), r"\. settings.toml, line 1"),
        (lambda content, model: changed(content, {"board.toml": "pages = []"}), "no pages"),
        (lambda content, model: changed(content, {model: "x"}), "model in it is damaged"),
        (lambda content, model: changed(content, {"velle-backup.json": '{"format_version": 2}'}), "newer Velle"),
        (lambda content, model: changed(content, {"spelled.txt": bytes(1_000_001)}), "limit of 100 MB"),
    ],
)
def test_a_bad_backup_changes_nothing(ours, other, tmp_path, monkeypatch, spoil, words):
    monkeypatch.setattr(backup_archive, "MOST_BACKUP_BYTES", 1_000_000)
    content = spoil(make_backup(ours), f"models/{ModelStore(ours).installed()[0].file}")
    before = files_of(tmp_path, ())
    with pytest.raises(VelleError, match=words):
        restore_backup(other, content)
    assert files_of(tmp_path, ()) == before


@pytest.mark.parametrize("fault", [OSError(5, "Input/output error"), KeyboardInterrupt()])
def test_a_restore_that_is_stopped_part_way_is_undone_or_finished_at_the_next_start(ours, other, monkeypatch, fault):
    content, before, replace = make_backup(ours, passwords=True), files_of(other), Path.replace

    def fail_once(path, target):
        if target == other / "models.json":
            monkeypatch.undo()
            raise fault
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", fail_once)
    with pytest.raises((VelleError, KeyboardInterrupt)):
        restore_backup(other, content)
    finish_restore(other)
    assert files_of(other) == (before if isinstance(fault, OSError) else files_of(ours))


@pytest.fixture
def half_restored(ours, other, monkeypatch):
    """A power cut came before any file had moved."""
    content, replace = make_backup(ours, passwords=True), Path.replace

    def cut(path, target):
        if other in target.parents and ".restoring" in str(path) and ".partial" not in str(path):
            monkeypatch.undo()
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", cut)
    with pytest.raises(KeyboardInterrupt):
        restore_backup(other, content)
    assert (other / ".restoring").exists()
    return other


@pytest.mark.parametrize(
    ("edit", "is_kept"),
    [
        (lambda home: save_settings(home, {"language": "fr"}), lambda home: SettingsFile(home).read().language == "fr"),
        (lambda home: save_page_set(read_page_set(DAILY_NEEDS), home), lambda home: "Suction" in board_of(home)),
        (lambda home: (home / "board.toml").write_text(PAGES.format("Soup")), lambda home: "Soup" in board_of(home)),
        (
            lambda home: ModelStore(home).install((BUILTIN_FOLDER / "hands.velle").read_bytes(), "later.velle"),
            lambda home: ModelStore(home).installed()[0].name == "later.velle",
        ),
    ],
)
def test_finishing_a_restore_erases_no_later_edit(ours, half_restored, edit, is_kept):
    edit(half_restored)
    finish_restore(half_restored)
    assert is_kept(half_restored)
    assert (half_restored / "spelled.txt").read_text() == (ours / "spelled.txt").read_text()


def board_of(home):
    return (home / "board.toml").read_text()


def test_a_backup_leaves_out_the_pictures_of_earlier_imports_and_keeps_ones_own(ours):
    (ours / "pictures/0123abcd4f").write_bytes(b"left by an import")
    with zipfile.ZipFile(io.BytesIO(make_backup(ours))) as archive:
        assert [name for name in archive.namelist() if name.startswith("pictures/")] == ["pictures/Tea.png"]
