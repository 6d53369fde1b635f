"""One zip file with all that a wearer would miss: settings, phrases, learned words and models."""

import io
import logging
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

import msgspec
import tomlkit
from msgspec import Struct

from velle_device.communication.page_sets.files import (
    EDITED_FILE,
    page_set_path,
    page_set_toml,
    read_page_set,
    spare_page_set,
)
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import ReloadSettings
from velle_device.control.settings_editor import read_document, same_broker
from velle_device.runtime.settings import Settings, SettingsFile, check_source_name
from velle_device.storage.home import (
    LAST_GOOD_FOLDER,
    RESTORING_FOLDER,
    SENSITIVITY_FILE,
    SETTINGS_FILE,
    make_folder,
    read_if_there,
)
from velle_device.storage.models import ModelStore
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MOST_BACKUP_BYTES = 100_000_000
MOST_FILES = 20_000
BEFORE_FOLDER = "before-restore"
_MANIFEST = "velle-backup.json"
_MODEL_LIST = "models.json"
_NOTES = ("spelled.txt", "spelling.txt", "trust.json", SENSITIVITY_FILE)
_PLAIN = r"\w[\w .()+-]{0,150}"
_IN_FOLDERS = re.compile(rf"models/[\w-]{{1,40}}\.velle|pictures/{_PLAIN}|languages/{_PLAIN}/{_PLAIN}")
_NAMED_PAGE_SET = re.compile(rf"{_PLAIN}\.(?i:toml|obf|obz|json|zip)")
_LIMIT = f"the limit of {MOST_BACKUP_BYTES // 10**6} MB or {MOST_FILES} files"

Files = dict[str, bytes]
"""Contents, by their paths within a home folder."""


class _Manifest(Struct, frozen=True):
    """Says that a zip file is a backup, and what it must hold."""

    format_version: int
    files: tuple[str, ...] = ()


def make_backup(home: Path, passwords: bool = False) -> bytes:
    """For a damaged file it takes what the device would fall back to, so that every backup can be restored."""
    if not os.path.isdir(home):  # noqa: PTH112
        raise VelleError(f"There is no device folder {home}. Give the folder that the device has as --home.")
    files = _settings_and_phrases(home, passwords) | ModelStore(home).whole_files()
    others = [name for name in _present(home) if name in _NOTES or name.startswith(("pictures/", "languages/"))]
    if sum((home / name).stat().st_size for name in others) > MOST_BACKUP_BYTES:
        raise VelleError(f"The backup of {home} would be larger than {_LIMIT}. Remove some pictures.")
    files |= {name: _read(home / name) for name in others}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in ({_MANIFEST: msgspec.json.encode(_Manifest(FORMAT_VERSION, tuple(files)))} | files).items():
            archive.writestr(name, data)
        _check_size(archive, content.tell(), f"The backup of {home}")
    return content.getvalue()


def restore_backup(home: Path, content: bytes, name: str = "The backup") -> str:
    """Checks everything, then replaces everything, and tells the running device. Returns what it did, in words."""
    files = _unpack(content, name)
    n_models = _check(files, name)
    if SETTINGS_FILE in files:
        files[SETTINGS_FILE] = _with_present_passwords(files[SETTINGS_FILE], home)
    _replace(home, files)
    done = f"Restored the settings, phrases, learned words and {n_models} model{'s' * (n_models != 1)}."
    try:
        ask_if_running(home, ReloadSettings(forgiving=True))
    except VelleError as error:
        return f"{done} The device must be restarted to use the settings. {error}"
    return done


def is_backup(path: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return _MANIFEST in archive.namelist()
    return False


def finish_restore(home: Path) -> None:
    """Completes a restore that a power cut interrupted. If it can't, the device starts with what is there."""
    with suppress(OSError, ValueError, VelleError), ModelStore(home).locked():
        _finish(home)


def _finish(home: Path) -> None:
    """Each step may be done twice."""
    journal = home / RESTORING_FOLDER
    if (journal / "old").exists():
        wanted = msgspec.json.decode((journal / _MANIFEST).read_bytes(), type=_Manifest).files
        _move_in(journal / "new", home, wanted)
        for name in set(_names_in(journal / "old")) - set(wanted):
            (home / name).unlink(missing_ok=True)
        shutil.rmtree(home / BEFORE_FOLDER, ignore_errors=True)
        (journal / "old").rename(home / BEFORE_FOLDER)
    shutil.rmtree(journal, ignore_errors=True)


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
        files[moved_to or named.name] = _read(named)
    if in_use == home / EDITED_FILE:
        files[EDITED_FILE] = _read(in_use) if _is_page_set(in_use) else page_set_toml(spare_page_set(home)).encode()
    path = file.last_good if faults else file.path
    with suppress(VelleError):
        check_source_name(SettingsFile(home, path).read().source)
        content = files[SETTINGS_FILE] = _read(path)
        document = read_document(content, str(path))
        secrets = [output for output in document.get("outputs", ()) if "password" in output and not passwords]
        for output in secrets:
            del output["password"]
        if moved_to:
            document["speech"]["file"] = moved_to
        if secrets or moved_to:
            files[SETTINGS_FILE] = tomlkit.dumps(document).encode()
    return files


def _is_page_set(path: Path) -> bool:
    try:
        read_page_set(path)
    except VelleError as error:
        _log.warning("%s That file is left out of the backup.", error)
        return False
    return True


def _read(path: Path) -> bytes:
    content = read_if_there(path, MOST_BACKUP_BYTES + 1)
    if content is None:
        raise VelleError(f"Can't read {path}. Run this as the user who owns it.")
    return content


def _present(home: Path) -> list[str]:
    """The files of this home that a restore replaces or takes away."""
    inside = (path for pattern in ("models/*", "pictures/*", "languages/*/*") for path in sorted(home.glob(pattern)))
    names = [name for path in inside if _IN_FOLDERS.fullmatch(name := path.relative_to(home).as_posix())]
    return [name for name in (SETTINGS_FILE, EDITED_FILE, _MODEL_LIST, *_NOTES, *names) if (home / name).is_file()]


def _check_size(archive: zipfile.ZipFile, n_bytes: int, name: str) -> None:
    members = archive.infolist()
    if max(n_bytes, sum(member.file_size for member in members)) > MOST_BACKUP_BYTES or len(members) > MOST_FILES:
        raise VelleError(f"{name} is larger than {_LIMIT}.")


def _unpack(content: bytes, name: str) -> Files:
    """It may have been unzipped and zipped again, inside a folder and with a system's own files beside it."""
    if len(content) > MOST_BACKUP_BYTES:
        raise VelleError(f"{name} is larger than {_LIMIT}.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(archive, len(content), name)
            members = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
            for path, member in members.items():
                if _escapes(path) or member.external_attr >> 28 == 0xA:
                    raise VelleError(f"{name} is refused, for {path[:80]!r} in it leads out of the home folder.")
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError
            top = min((path for path in members if PurePosixPath(path).name == _MANIFEST), key=len)
            manifest = msgspec.json.decode(archive.read(members[top]), type=_Manifest)
            if manifest.format_version > FORMAT_VERSION:
                raise VelleError(f"{name} was made by a newer Velle. Update Velle on this machine.")
            return {file: archive.read(members[top.removesuffix(_MANIFEST) + file]) for file in set(manifest.files)}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, ValueError, RuntimeError) as error:
        raise VelleError(f"{name} is damaged, or is no backup of Velle's. Nothing was changed.") from error


def _escapes(path: str) -> bool:
    return path.startswith("/") or ".." in path.split("/") or bool(re.match(r"[A-Za-z]:", path))


def _check(files: Files, name: str) -> int:
    """Opens every file as the device would, away from the home folder. Returns how many models are current."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder)
        try:
            _write(trial, {SETTINGS_FILE: files.get(SETTINGS_FILE, b"")})
            settings = SettingsFile(trial).read()
            check_source_name(settings.source)
            page_sets = {EDITED_FILE, *filter(_NAMED_PAGE_SET.fullmatch, [settings.speech.file])} & set(files)
            for file in set(files) - {SETTINGS_FILE, _MODEL_LIST, *_NOTES, *page_sets}:
                if not _IN_FOLDERS.fullmatch(file):
                    raise VelleError(f"{file[:80]!r} has no place in a home folder.")
            _write(trial, {file: content for file, content in files.items() if not file.startswith("pictures/")})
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
    journal, draft = home / RESTORING_FOLDER, home / f".partial{RESTORING_FOLDER}"
    with ModelStore(home).locked():
        try:
            _finish(home)
            shutil.rmtree(draft, ignore_errors=True)
            old = {name: _read(home / name) for name in {*_present(home), *files} if os.path.lexists(home / name)}
            _write(make_folder(draft / "old"), old)
            _write(make_folder(draft / "new"), files)
            _write(draft, {_MANIFEST: msgspec.json.encode(_Manifest(FORMAT_VERSION, tuple(files)))})
            for name in files:
                make_folder((home / name).parent)
            draft.rename(journal)
            try:
                _finish(home)
            except OSError:
                _undo(home, old, files)
                raise
        except OSError as error:
            raise VelleError(f"Can't restore into {home}: {error.strerror}. Nothing was changed.") from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    for name in (SETTINGS_FILE, EDITED_FILE):
        with suppress(OSError):
            (home / LAST_GOOD_FOLDER / name).unlink()


def _undo(home: Path, old: Iterable[str], new: Iterable[str]) -> None:
    journal = home / RESTORING_FOLDER
    _move_in(journal / "old", home, old)
    for name in set(new) - set(old):
        (home / name).unlink(missing_ok=True)
    shutil.rmtree(journal)


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    """The edited page set comes last, for it stands in for a named one only while it is the newer."""
    for name in sorted(files, key=EDITED_FILE.__eq__):
        write_atomic(make_folder((folder / name).parent) / PurePosixPath(name).name, files[name])
    if EDITED_FILE in files:
        latest_ns = max((folder / name).stat().st_mtime_ns for name in files) + 10**6
        os.utime(folder / EDITED_FILE, ns=(latest_ns, latest_ns))


def _move_in(folder: Path, home: Path, names: Iterable[str]) -> None:
    """The list of models comes last, so that a running device never finds it without them."""
    for name in sorted(names, key=_MODEL_LIST.__eq__):
        if (folder / name).exists():
            (folder / name).replace(home / name)


def _names_in(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
