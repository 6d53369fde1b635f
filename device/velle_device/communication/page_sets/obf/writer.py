"""Writes a page set as an .obz archive, for other aids."""

import math
import re
import secrets
import zipfile
from collections.abc import Callable, Iterable
from typing import IO

import msgspec
from msgspec.structs import replace

from velle_device.communication.page_sets.obf.meaning import ACTIONS
from velle_device.communication.page_sets.obf.picture_size import picture_size
from velle_device.communication.page_sets.page_set import (
    Button,
    Page,
    PageSet,
    Picture,
)

_FORMAT = "open-board-0.1"


_Listed = dict[str, dict[str, object]]
"""The records of the pictures or sounds that were written, by their keys."""


def write_obz(
    page_set: PageSet,
    target: IO[bytes],
    picture: Callable[[str], Picture | None],
    sound: Callable[[str], tuple[bytes, float] | None],
) -> None:
    """An archive for other aids. What the format lacks goes in `ext_velle` fields, so Velle reads it back whole.

    `sound` gives a WAV file and its seconds. Every id is new, since Cboard refuses a board whose id it already holds.
    """
    export = f"v{secrets.token_hex(4)}"
    ids = {page.name: f"{export}-{number}" for number, page in enumerate(page_set.pages, 1)}
    paths = {id_: f"boards/{id_}.obf" for id_ in ids.values()}
    images: _Listed = {}
    sounds: _Listed = {}
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for key in dict.fromkeys(button.image for button in page_set.buttons if button.image):
            if found := picture(key):
                id_, (width, height) = f"{export}-i{len(images) + 1}", picture_size(found)
                path = f"images/{id_}.{re.split('[/+]', found.content_type)[1]}"
                images[key] = {"id": id_, "path": path, "content_type": found.content_type}
                images[key] |= {"width": width, "height": height}
                archive.writestr(path, found.content)
        for key in dict.fromkeys(button.sound for button in page_set.buttons if button.sound):
            if recording := sound(key):
                id_, (wav, length_s) = f"{export}-s{len(sounds) + 1}", recording
                path = f"sounds/{id_}.wav"
                # The format's own validator takes only whole seconds.
                sounds[key] = {"id": id_, "path": path, "content_type": "audio/wav", "duration": math.ceil(length_s)}
                archive.writestr(path, wav)
        for page in page_set.pages:
            board = _written_board(page, ids, images, sounds) | {"locale": page_set.language}
            archive.writestr(paths[ids[page.name]], _json(board | {"ext_velle_wording": page_set.wording}))
        listed = {"boards": paths, "images": _paths(images), "sounds": _paths(sounds)}
        root = paths[ids[page_set.pages[0].name]]
        archive.writestr("manifest.json", _json({"format": _FORMAT, "root": root, "paths": listed}))


def _paths(listed: _Listed) -> dict[object, object]:
    return {record["id"]: record["path"] for record in listed.values()}


def _among(listed: _Listed, keys: Iterable[str]) -> list[dict[str, object]]:
    return [listed[key] for key in dict.fromkeys(keys) if key in listed]


def _written_board(page: Page, ids: dict[str, str], images: _Listed, sounds: _Listed) -> dict[str, object]:
    cells = [
        {f"{ids[page.name]}-{down}-{across}": button for across, button in enumerate(row.all_buttons, 1)}
        for down, row in enumerate(page.rows, 1)
    ]
    buttons = {id_: button for row in cells for id_, button in row.items()}
    width = max(1, *map(len, cells))
    order = [[*row, *[None] * (width - len(row))] for row in cells]
    return {
        "format": _FORMAT,
        "id": ids[page.name],
        "name": page.name,
        "buttons": [_written_button(id_, button, ids, images, sounds) for id_, button in buttons.items()],
        "grid": {"rows": len(cells), "columns": width, "order": order},
        "images": _among(images, (one.image for one in buttons.values())),
        "sounds": _among(sounds, (one.sound for one in buttons.values())),
        "ext_velle_rows": [replace(row, buttons=(), letters="") for row in page.rows],
    }


def _written_button(
    id_: str, button: Button, ids: dict[str, str], images: _Listed, sounds: _Listed
) -> dict[str, object]:
    named = next((name for name, action in ACTIONS.items() if action == button.action), "")
    typed = f"+{button.type}" if button.type and not button.say else ""
    actions = list(filter(None, (typed, named)))
    fields = {
        "id": id_,
        "label": button.label,
        "vocalization": button.say,
        "action": "".join(actions[:1]),
        "actions": actions[1:] and actions,
        "load_board": button.page and {"id": ids[button.page], "path": f"boards/{ids[button.page]}.obf"},
        "image_id": images.get(button.image, {}).get("id"),
        "sound_id": sounds.get(button.sound, {}).get("id"),
        "ext_velle_urgent": button.urgent,
        "ext_velle_type": button.say and button.type,
        "ext_velle_suffix": button.suffix,
        "ext_velle_output": button.output,
    }
    return {name: value for name, value in fields.items() if value}


def _json(record: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(record), indent=1)
