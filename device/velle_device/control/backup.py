"""Backs up and restores all that a wearer would miss: settings, phrases, learned words and models."""

import io
import logging
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO

import msgspec
import tomlkit

from velle_device.communication.page_sets.files import page_set_toml, read_page_set
from velle_device.communication.page_sets.sounds import unused_sounds
from velle_device.communication.page_sets.store import (
    EDITED_FILE,
    page_set_loss,
    page_set_path,
    spare_page_set,
    unused_pictures,
    usable_page_set,
)
from velle_device.control.backup_archive import (
    CHECKED,
    COPIED,
    PLAIN_NAME,
    Content,
    Files,
    is_among,
    manifest_of,
    pack,
    present,
    unpack,
)
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import ReloadSettings
from velle_device.control.settings_editor import read_document, same_broker
from velle_device.control.spool import clear_scratch, scratch_folder
from velle_device.runtime.settings import Settings, SettingsFile, check_source_name
from velle_device.storage.changes import MODEL_LIST, changing, finish_journal, finish_restore, move_in
from velle_device.storage.home import RESTORING_FOLDER, SETTINGS_FILE, make_folder
from velle_device.storage.model_list import Entry, encode_list
from velle_device.storage.models import ModelStore
from velle_shared.core.errors import VelleError
from velle_shared.core.files import replacing

_log = logging.getLogger(__name__)

NEEDS_RESTART = "The device must be restarted to use the settings."
_DRAFT_FOLDER = f".partial{RESTORING_FOLDER}"
_NAMED_PAGE_SET = re.compile(rf"{PLAIN_NAME}\.(?i:toml|obf|obz|json|zip)")
# The device reads this list whole. A real one has ten entries.
_MOST_MODEL_LIST_BYTES = 1_000_000


def write_backup(home: Path, target: IO[bytes], passwords: bool = False) -> None:
    """For a damaged file it takes what the device would fall back to, so that every backup can be restored."""
    if not os.path.isdir(home):  # noqa: PTH112
        raise VelleError(f"There is no device folder {home}. Give the folder that the device has as --home.")
    finish_restore(home)
    files = _settings_and_phrases(home, passwords) | _working_models(home)
    in_use = usable_page_set(next(SettingsFile(home).candidates([])).speech, home)
    unused = unused_pictures(home, in_use) | unused_sounds(home, in_use)
    files |= {name: Content.at(home / name) for name in present(home, COPIED) if home / name not in unused}
    try:
        pack(files, target, f"The backup of {home}")
        target.flush()
    except OSError as error:
        raise VelleError(f"Can't write the backup of {home}: {error.strerror}. Make room for it.") from error


def restore_from(home: Path, source: IO[bytes], name: str = "The backup") -> str:
    """Checks everything, then replaces everything, and tells the running device. Returns what it did, in words."""
    files = unpack(source, name)
    n_models = _check(files, name, home)
    if SETTINGS_FILE in files:
        files[SETTINGS_FILE] = Content.of(_with_present_passwords(files[SETTINGS_FILE].whole(), home))
    _replace(home, files)
    done = f"Restored the settings, phrases, learned words and {n_models} model{'s' * (n_models != 1)}."
    try:
        ask_if_running(home, ReloadSettings(forgiving=True))
    except VelleError as error:
        return f"{done} {NEEDS_RESTART} {error}"
    return done


def make_backup(home: Path, passwords: bool = False) -> bytes:
    """As `write_backup`, into memory."""
    content = io.BytesIO()
    write_backup(home, content, passwords)
    return content.getvalue()


def restore_backup(home: Path, content: bytes, name: str = "The backup") -> str:
    """As `restore_from`, from bytes in memory."""
    return restore_from(home, io.BytesIO(content), name)


def clear_litter(home: Path) -> None:
    """Removes what a backup or a restore that was killed has left. It never waits, and never fails."""
    if os.path.isdir(home):  # noqa: PTH112
        with suppress(OSError, VelleError), changing(home, wait=False):
            shutil.rmtree(home / _DRAFT_FOLDER, ignore_errors=True)
            clear_scratch(home)


def _settings_and_phrases(home: Path, passwords: bool) -> Files:
    file, faults, files = SettingsFile(home), list[str](), Files()
    settings = next(file.candidates(faults))
    if faults:
        _log.warning("%s The backup has the last good settings in its place, if there are any.", faults[0])
    in_use = page_set_path(settings.speech, home)
    named = settings.speech.file and home / os.path.expanduser(settings.speech.file)  # noqa: PTH111
    moved_to = ""
    if named and _is_page_set(named):
        kept = named.parent == home and _NAMED_PAGE_SET.fullmatch(named.name) and settings.speech.file == named.name
        suffix = named.suffix if _NAMED_PAGE_SET.fullmatch(f"phrases{named.suffix}") else ".toml"
        moved_to = "" if kept else f"phrases{suffix}"
        files[moved_to or named.name] = Content.at(named)
    if in_use == home / EDITED_FILE:
        whole = not page_set_loss(settings.speech, home) and _is_page_set(in_use)
        spare = page_set_toml(spare_page_set(settings.speech, home)).encode()
        files[EDITED_FILE] = Content.at(in_use) if whole else Content.of(spare)
    path = file.last_good if faults else file.path
    with suppress(VelleError):
        check_source_name(SettingsFile(home, path).read().source)
        content = Content.at(path).whole()
        files[SETTINGS_FILE] = Content.of(content)
        document = read_document(content, str(path))
        secrets = [output for output in document.get("outputs", ()) if "password" in output and not passwords]
        for output in secrets:
            del output["password"]
        if moved_to:
            document["speech"]["file"] = moved_to
        if secrets or moved_to:
            files[SETTINGS_FILE] = Content.of(tomlkit.dumps(document).encode())
    return files


def _is_page_set(path: Path) -> bool:
    try:
        read_page_set(path)
    except VelleError as error:
        _log.warning("%s That file is left out of the backup.", error)
        return False
    return True


def _working_models(home: Path) -> Files:
    working = [model for model in ModelStore(home).installed() if not model.damaged]
    entries = msgspec.convert(msgspec.to_builtins(working), list[Entry])
    files = {f"models/{entry.file}": Content.at(home / "models" / entry.file) for entry in entries}
    return files | {MODEL_LIST: Content.of(encode_list(entries))}


def _check(files: Files, name: str, home: Path) -> int:
    """Opens the files as the device would, in a folder of their own. Returns how many models are current."""
    opened = {file: content for file, content in files.items() if not is_among(file, COPIED)}
    with scratch_folder(home, sum(content.n_bytes for content in opened.values())) as trial:
        try:
            _write(trial, {SETTINGS_FILE: files.get(SETTINGS_FILE, Content.of(b""))})
            settings = SettingsFile(trial).read()
            check_source_name(settings.source)
            page_sets = {EDITED_FILE, *filter(_NAMED_PAGE_SET.fullmatch, [settings.speech.file])} & set(files)
            for file in set(opened) - page_sets:
                if not is_among(file, CHECKED):
                    raise VelleError(f"{file[:80]!r} has no place in a home folder.")
            if MODEL_LIST in files and files[MODEL_LIST].n_bytes > _MOST_MODEL_LIST_BYTES:
                raise VelleError("Its list of models is too large.")
            _write(trial, opened)
            for file in page_sets:
                read_page_set(trial / file)
            models = ModelStore(trial).installed()
            if {f"models/{model.file}" for model in models if not model.damaged} != {
                *(file for file in files if file.startswith("models/")),
                *(f"models/{model.file}" for model in models),
            }:
                raise VelleError("A model in it is damaged, or does not work with this Velle.")
        except VelleError as error:
            reason = str(error).replace(f"{trial}{os.sep}", "")
            raise VelleError(f"{name} can't be restored, and nothing was changed. {reason}") from error
    return sum(model.current for model in models)


def _with_present_passwords(content: bytes, home: Path) -> bytes:
    """A backup from the console has none, and restoring it must not lock the device out of its broker."""
    with suppress(VelleError):
        outputs = msgspec.to_builtins(SettingsFile(home).read().outputs)
        present = [output for output in outputs if output.get("password")]
        document = read_document(content, SETTINGS_FILE)
        restored = msgspec.to_builtins(msgspec.convert(document.unwrap(), Settings).outputs)
        for table, output in zip(document.get("outputs", ()), restored, strict=True):
            if "password" not in table and (same := [one for one in present if same_broker(one, output)]):
                table["password"] = same[0]["password"]
                content = tomlkit.dumps(document).encode()
    return content


def _replace(home: Path, files: Files) -> None:
    """All is first written beside the home's files. One rename then decides, and the rest needs no room."""
    journal, draft = home / RESTORING_FOLDER, home / _DRAFT_FOLDER
    with changing(home):
        try:
            shutil.rmtree(draft, ignore_errors=True)
            old = {name: Content.at(home / name) for name in {*present(home), *files} if os.path.lexists(home / name)}
            _write(make_folder(draft / "old"), old)
            _write(make_folder(draft / "new"), files)
            _write(draft, manifest_of(files))
            for name in files:
                make_folder((home / name).parent)
            draft.rename(journal)
            try:
                finish_journal(home)
            except OSError:
                _undo(home, old, files)
                raise
        except OSError as error:
            raise VelleError(f"Can't restore into {home}: {error.strerror}. Nothing was changed.") from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _undo(home: Path, old: Iterable[str], new: Iterable[str]) -> None:
    journal = home / RESTORING_FOLDER
    move_in(journal / "old", home, old)
    for name in set(new) - set(old):
        (home / name).unlink(missing_ok=True)
    shutil.rmtree(journal)


def _write(folder: Path, files: Mapping[str, Content]) -> None:
    """The edited page set comes last, for it stands in for a named one only while it is the newer."""
    for name in sorted(files, key=EDITED_FILE.__eq__):
        path = make_folder((folder / name).parent) / PurePosixPath(name).name
        with replacing(path) as scratch, scratch.open("wb") as file:
            file.writelines(files[name].blocks())
    if EDITED_FILE in files:
        latest_ns = max((folder / name).stat().st_mtime_ns for name in files) + 10**6
        os.utime(folder / EDITED_FILE, ns=(latest_ns, latest_ns))
