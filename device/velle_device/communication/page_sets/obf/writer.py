"""Writes a page set as an .obz archive, for other aids."""

import io
import re
import zipfile
from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from velle_device.communication.page_sets.obf.meaning import ACTIONS
from velle_device.communication.page_sets.page_set import (
    Button,
    Page,
    PageSet,
    Picture,
)

_FORMAT = "open-board-0.1"


def obz_bytes(page_set: PageSet, picture: Callable[[str], Picture | None]) -> bytes:
    """An archive for other aids. What the format lacks goes in `ext_velle` fields, so Velle reads it back whole."""
    ids = {page.name: str(number) for number, page in enumerate(page_set.pages, 1)}
    paths = {id_: f"boards/{id_}.obf" for id_ in ids.values()}
    images: dict[str, dict[str, str]] = {}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for key in dict.fromkeys(button.image for button in page_set.buttons if button.image):
            if found := picture(key):
                path = f"images/{len(images) + 1}.{re.split('[/+]', found.content_type)[1]}"
                images[key] = {"id": key, "path": path, "content_type": found.content_type}
                archive.writestr(path, found.content)
        for page in page_set.pages:
            board = _written_board(page, ids, images) | {"locale": page_set.language}
            archive.writestr(paths[ids[page.name]], _json(board | {"ext_velle_wording": page_set.wording}))
        listed = {"boards": paths, "images": {key: image["path"] for key, image in images.items()}, "sounds": {}}
        archive.writestr("manifest.json", _json({"format": _FORMAT, "root": paths["1"], "paths": listed}))
    return content.getvalue()


def _written_board(page: Page, ids: dict[str, str], images: dict[str, dict[str, str]]) -> dict[str, object]:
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
        "buttons": [_written_button(id_, button, ids, button.image in images) for id_, button in buttons.items()],
        "grid": {"rows": len(cells), "columns": width, "order": order},
        "images": [images[key] for key in dict.fromkeys(one.image for one in buttons.values()) if key in images],
        "sounds": [],
        "ext_velle_rows": [replace(row, buttons=(), letters="") for row in page.rows],
    }


def _written_button(id_: str, button: Button, ids: dict[str, str], has_picture: bool) -> dict[str, object]:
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
        "image_id": has_picture and button.image,
        "ext_velle_urgent": button.urgent,
        "ext_velle_type": button.say and button.type,
        "ext_velle_suffix": button.suffix,
        "ext_velle_output": button.output,
    }
    return {name: value for name, value in fields.items() if value}


def _json(record: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(record), indent=1)
