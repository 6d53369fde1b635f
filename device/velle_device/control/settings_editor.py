"""Shows and changes `settings.toml` for the console. A person's comments and order are kept."""

from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import tomlkit
from msgspec import Struct
from msgspec.structs import replace

from velle_device.control.client import ask_if_running
from velle_device.control.protocol import ReloadSettings
from velle_device.control.settings_checks import check_change
from velle_device.core.refusal import Refusal
from velle_device.languages import available_languages
from velle_device.outputs.mqtt import MqttSettings
from velle_device.runtime.decoding import named_commands
from velle_device.runtime.settings import Settings, SettingsFile
from velle_device.storage.changes import changing, finish_restore
from velle_device.storage.home import read_if_there
from velle_device.storage.models import ModelStore
from velle_device.storage.toml_file import MOST_BYTES, parse_leniently, parse_toml
from velle_device.voice.choices import voice_choices, voice_for
from velle_device.voice.sound import sound_cards
from velle_shared.bundle import Bundle
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

Table = MutableMapping[str, Any]

# A stored password must not follow an output to another broker.
_BROKER = ("type", "host", "port", "username", "tls")


class ShownSettings(Struct, frozen=True):
    """The settings as a page may see them."""

    values: dict[str, Any]
    """Every key, with the defaults filled in. An output has `has_password` in place of its password."""
    problem: str | None
    """What is wrong with the file. The values are then those that stand in for it."""
    choices: dict[str, Any]
    version: str


def show_settings(home: Path, path: Path | None = None) -> ShownSettings:
    finish_restore(home)
    file, faults = SettingsFile(home, path), list[str]()
    # An edit between the two makes the version old, which is safe.
    version = file.stored.version()
    settings = next(file.candidates(faults))
    values = _as_json(settings)
    for output in values["outputs"]:
        if "password" in output:
            output["has_password"] = bool(output.pop("password"))
    bundles: list[Bundle] = []
    with suppress(VelleError):
        bundles = ModelStore(home).current()
    choices: dict[str, Any] = {
        "languages": available_languages(home),
        "voices": voice_choices(settings.speech.voice, home),
        "sound_devices": sound_cards(),
        "commands": named_commands(bundles, settings.speech, settings.flicker.rates_hz),
        "routes": [bundle.route for bundle in bundles],
    }
    return ShownSettings(values, next(iter(faults), None), choices, version)


def save_settings(home: Path, changes: Mapping[str, Any], path: Path | None = None, version: str | None = None) -> None:
    """Takes any part of `ShownSettings.values`, with None for a key's default, and tells the running device.

    Whatever is refused, here or by the device, changes nothing, and so do changes that were made from another
    `version` than the present one. A damaged file is kept under another name.
    """
    file = SettingsFile(home, path)
    with changing(home):
        if version not in (None, file.stored.version()):
            raise Refusal("The settings were changed elsewhere a moment ago. Check them, and save again.")
        former, faults = read_if_there(file.path, MOST_BYTES + 1), list[str]()
        old = next(file.candidates(faults))
        content = _edited(_document(file.last_good if faults else file.path, old), old, changes, home)
        file.stored.write(content or b"\n", keep_damaged=bool(faults))
        try:
            ask_if_running(home, ReloadSettings())
        except VelleError:
            if former is None:
                file.path.resolve().unlink()
            else:
                file.stored.write(former)
            raise
        file.stored.keep_as_good()


def _edited(document: tomlkit.TOMLDocument, old: Settings, changes: Mapping[str, Any], home: Path) -> bytes:
    try:
        _update(document, _as_json(old), changes)
        new = parse_toml(tomlkit.dumps(document), Settings, "The new settings")
        if new.language and new.language != old.language and new.speech.voice == old.speech.voice:
            voice = voice_for(new.language, old.speech.voice, home)
            _update(document, _as_json(new), {"speech": {"voice": voice or None}})
            new = replace(new, speech=replace(new.speech, voice=voice))
        content = tomlkit.dumps(document).encode()
    except (ValueError, TypeError, RecursionError, tomlkit.exceptions.TOMLKitError) as error:
        raise Refusal("A settings file can't hold one of these values. Check what was typed.") from error
    if len(content) > MOST_BYTES:
        raise VelleError(f"The settings would be larger than the limit of {MOST_BYTES // 10**6} MB.")
    check_change(new, old, home)
    return content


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
