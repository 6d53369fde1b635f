"""Shows and changes `settings.toml` for the console. A person's comments and order are kept."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, MutableMapping
from contextlib import closing, suppress
from pathlib import Path
from threading import Lock
from typing import Any, get_args

import msgspec
import tomlkit
from msgspec import Struct

from velle_device.communication.conversation.pause import check_pause
from velle_device.communication.page_sets.files import is_on, load_page_set
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import ReloadSettings
from velle_device.languages import available_languages
from velle_device.outputs import OutputSettings, check_outputs
from velle_device.outputs.mqtt import MqttSettings
from velle_device.runtime.decoding import Decoding
from velle_device.runtime.settings import Settings, SettingsFile
from velle_device.sources import open_source
from velle_device.sources.boards import SOURCES
from velle_device.storage.home import make_folder, read_if_there
from velle_device.storage.models import ModelStore
from velle_device.storage.toml_file import MOST_BYTES, parse_leniently, parse_toml
from velle_device.voice.engines import VOICES
from velle_device.voice.settings import assign_roles
from velle_device.voice.voice import check_voice
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text, write_atomic

Table = MutableMapping[str, Any]

# A stored password must not follow an output to another broker.
_BROKER = ("type", "host", "port", "username", "tls")
_ESPEAK_VARIANTS = ("f2", "f3", "f4", "m2", "m3", "m7")
_saving = Lock()


class ShownSettings(Struct, frozen=True):
    """The settings as a page may see them."""

    values: dict[str, Any]
    """Every key, with the defaults filled in. An output has `has_password` in place of its password."""
    problem: str | None
    """What is wrong with the file. The values are then those that stand in for it."""
    choices: dict[str, list[str]]


def show_settings(home: Path, path: Path | None = None) -> ShownSettings:
    faults: list[str] = []
    settings = next(SettingsFile(home, path).candidates(faults))
    values = _as_json(settings)
    for output in values["outputs"]:
        if "password" in output:
            output["has_password"] = bool(output.pop("password"))
    choices = {
        "languages": list(available_languages(home)),
        "voices": _voices(settings, home),
        "sound_devices": _sound_devices(),
        "sources": list(SOURCES),
        "output_types": [kind.__struct_config__.tag for kind in get_args(OutputSettings)],
        "commands": _commands(home),
    }
    return ShownSettings(values, next(iter(faults), None), choices)


def save_settings(home: Path, changes: Mapping[str, Any], path: Path | None = None) -> None:
    """Takes any part of `ShownSettings.values`, with None for a key's default, and tells the running device.

    Whatever is refused, here or by the device, changes nothing. A damaged file is kept under another name.
    """
    file = SettingsFile(home, path)
    with _saving:
        former, faults = read_if_there(file.path, MOST_BYTES + 1), list[str]()
        old = next(file.candidates(faults))
        document = _document(file.last_good if faults else file.path, old)
        try:
            _update(document, _as_json(old), changes)
            text = tomlkit.dumps(document)
            content = text.encode()
        except (ValueError, TypeError, RecursionError, tomlkit.exceptions.TOMLKitError) as error:
            raise VelleError("A settings file can't hold one of these values. Check what was typed.") from error
        if len(content) > MOST_BYTES:
            raise VelleError(f"The settings would be larger than the limit of {MOST_BYTES // 10**6} MB.")
        _check(parse_toml(text, Settings, "The new settings"), old, home)
        make_folder(file.path.parent)
        target = file.path.resolve()
        if faults and former:
            write_atomic(target.with_name(f"{target.name}.damaged"), former)
        write_atomic(target, content or b"\n")
        try:
            ask_if_running(home, ReloadSettings())
        except VelleError:
            if former is None:
                target.unlink()
            else:
                write_atomic(target, former)
            raise
        file.keep_as_good()


def read_document(content: bytes, name: str) -> tomlkit.TOMLDocument:
    """A file that the device can read, with its comments, and with any line mended as the device mends it."""
    return tomlkit.parse("\n".join(parse_leniently(decode_text(content, name), name)[1]))


def same_broker(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return all(one.get(key) == other.get(key) for key in _BROKER)


def _document(path: Path, meaning: Settings) -> tomlkit.TOMLDocument:
    """The file, if that is where the settings came from. Else they are the defaults with the page set on."""
    with suppress(VelleError):
        document = read_document(read_if_there(path, MOST_BYTES) or b"", str(path))
        if parse_toml(tomlkit.dumps(document), Settings, str(path)) == meaning:
            return document
    return tomlkit.parse("[speech]\nboard = true\n")


def _as_json(value: object) -> Any:
    return msgspec.json.decode(msgspec.json.encode(value))


def _update(table: Table, present: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Writes only what differs from the `present` values, so that defaults stay out of the file."""
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        elif key == "outputs" and isinstance(value, list) and all(isinstance(one, dict) for one in value):
            _update_outputs(table, present[key], value)
        elif isinstance(value, dict) and isinstance(present.get(key), dict) and key not in ("keys", "pins"):
            inner = table.get(key, tomlkit.table())
            _update(inner, present[key], value)
            if inner and key not in table:
                table[key] = inner
        elif _as_json(value) != present.get(key):
            table[key] = _inline(value) if isinstance(value, dict) else value


def _inline(values: Mapping[str, Any]) -> Table:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def _update_outputs(document: Table, present: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> None:
    """Each output keeps the table, and so the comments, of the present one that is most like it."""
    free = dict(enumerate(zip(document.get("outputs", ()), present, strict=True)))
    pairs = [
        (sum(new.get(key) == value for key, value in old.items()), -abs(index - place), place, index)
        for place, new in enumerate(wanted)
        for index, (_, old) in free.items()
        if new.get("type") == old["type"]
    ]
    matched: dict[int, tuple[Table, dict[str, Any]]] = {}
    for *_, place, index in sorted(pairs, reverse=True):
        if place not in matched and index in free:
            matched[place] = free.pop(index)
    tables: list[Any] = []
    for place, given in enumerate(wanted):
        table, old = matched.get(place, (tomlkit.table(), {}))
        new = {key: value for key, value in given.items() if key != "has_password" and value is not None}
        if "password" not in new and same_broker(_as_json(MqttSettings()) | new, old):
            new["password"] = old["password"]
        _update(table, old, dict.fromkeys(table) | new | {"password": new.get("password") or None})
        tables.append(table)
    if [id(table) for table in tables] != [id(table) for table in document.get("outputs", ())]:
        if not tables:
            del document["outputs"]
        else:
            document["outputs"] = (
                tables if not isinstance(tables[0], tomlkit.items.Table) else tomlkit.items.AoT(tables)
            )


def _check(new: Settings, old: Settings, home: Path) -> None:
    """Checks what has changed, so that an old fault elsewhere never stands in the way of a cure."""
    if _paths(new) - _paths(old):
        raise VelleError("A file or folder can be named only in the settings file itself.")
    commands = _commands(home)
    speech = msgspec.structs.replace(new.speech, board=is_on(new.speech, home))
    if (new.source, new.pins) != (old.source, old.pins):
        # A board that is waited for is not touched until it is read.
        with closing(open_source(new.source, wait=True)) as source:
            Decoding(ModelStore(home).current(), source, new.pins, home)
    if new.pause != old.pause:
        check_pause(new.pause, commands)
    if new.speech != old.speech:
        assign_roles(speech, commands)
    if new.speech.voice != old.speech.voice:
        check_voice(speech, home)
    if added := [output for output in new.outputs if output not in old.outputs]:
        actions: tuple[str, ...] = ()
        with suppress(VelleError):
            actions = load_page_set(speech, home).outputs
        check_outputs(added, commands, actions)


def _paths(settings: Settings) -> set[tuple[str, str]]:
    """Where the settings make the device read or write, other than a device file or a voice of its own."""
    source, speech = settings.source, settings.speech
    paths = {"file": speech.file, "wav_dir": speech.wav_dir, "playback": source.file}
    paths["source"] = source.name if source.name.startswith("file") else ""
    paths["voice"] = speech.voice if "/" in speech.voice and not re.fullmatch(r"[\w+-]+/[\w.+-]+", speech.voice) else ""
    found = {(key, path) for key, path in paths.items() if path}
    for output in settings.outputs:
        if not os.path.normpath(device := getattr(output, "device", "/dev/hidg0")).startswith("/dev/hidg"):
            found.add(("device", device))
        if not re.fullmatch(r"(hci-socket|usb):\w+", adapter := getattr(output, "adapter", "usb:0")):
            found.add(("adapter", adapter))
    return found


def _commands(home: Path) -> list[str]:
    with suppress(VelleError):
        return list(dict.fromkeys(label for bundle in ModelStore(home).current() for label in bundle.task.commands))
    return []


def _voices(settings: Settings, home: Path) -> list[str]:
    """The default, the Piper voices in the home folder, and some of espeak-ng's for the language."""
    natural = [f"{VOICES}/{path.name}" for path in sorted((home / VOICES).glob("*.onnx"))]
    language = settings.language.replace("_", "-").partition("-")[0].lower() or "en"
    variants = [f"{language}+{variant}" for variant in _ESPEAK_VARIANTS if shutil.which("espeak-ng")]
    return list(dict.fromkeys(["", settings.speech.voice, *natural, *variants]))


def _sound_devices() -> list[str]:
    """The default, and ALSA's cards under names that survive a reboot."""
    with suppress(OSError, subprocess.SubprocessError):
        listed = subprocess.run(["aplay", "-L"], capture_output=True, timeout=5).stdout.decode(errors="replace")
        return ["", *(line for line in listed.splitlines() if line.startswith("plughw:"))]
    return [""]
