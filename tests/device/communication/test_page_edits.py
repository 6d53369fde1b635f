"""Two editors of one page set, and uploads that can be undone."""

import base64
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from velle_device.communication.page_sets.edits import ClashError, merge
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.page_set import Page, PageSet, Row, check_page_set
from velle_device.communication.page_sets.store import (
    import_page_set,
    load_page_set,
    page_set_loss,
    take_earlier_page_set,
)
from velle_device.voice.settings import SpeechSettings

USUAL = SpeechSettings()


def pages(text):
    """`A:ab|B:c` is a page with two named rows, and each letter is a button."""
    rows = (row.split(":") for row in text.split("|"))
    return check_page_set(PageSet((Page("Home", tuple(Row(name, tuple(labels)) for name, labels in rows)),)), "")


@pytest.mark.parametrize(
    ("mine", "theirs", "merged"),
    [
        ("A:xb|B:cd", "A:ay|B:cd", "A:xy|B:cd"),
        ("A:abx|B:cd", "A:aby|B:cd", "A:abyx|B:cd"),
        ("A:abx|B:cd", "A:ab|C:y|B:cd", "A:abx|C:y|B:cd"),
        ("A:ab|C:y|B:cd", "A:abx|B:cd", "A:abx|C:y|B:cd"),
        ("A:b|B:cd", "A:ab|B:cdx", "A:b|B:cdx"),
        ("A:xb|B:cd", "A:xb|B:d", "A:xb|B:d"),
        ("A:xb|B:cd", "A:yb|B:cd", None),
        ("A:ab|B:cdx", "A:ab", None),
        ("A:ab|B:xd", "A:ab", None),
    ],
)
def test_two_edits_are_both_kept_unless_they_change_the_same_thing(mine, theirs, merged):
    edits = pages("A:ab|B:cd"), pages(mine), pages(theirs)
    if merged:
        assert merge(*edits) == pages(merged)
    else:
        with pytest.raises(ClashError):
            merge(*edits)


@given(st.lists(st.integers(0, 6), min_size=2, max_size=2))
def test_no_added_button_is_lost_or_lands_in_another_row(places):
    def added(rows, place, label):
        row, at = divmod(place, 4)
        return [(one[:at] + label + one[at:] if index == row else one) for index, one in enumerate(rows)]

    base = ["abc", "de"]
    edits = [base, added(base, places[0], "x"), added(base, places[1], "y")]
    rows = merge(*(pages("A:{}|B:{}".format(*edit)) for edit in edits)).pages[0].rows
    for index, row in enumerate(rows):
        assert sorted(one.label for one in row.buttons) == sorted({*edits[1][index], *edits[2][index]})


def upload(home, label):
    picture = base64.b64encode(f"<svg>{label}</svg>".encode()).decode()
    board = {
        "format": "open-board-0.1",
        "buttons": [{"id": "a", "label": label, "image_id": "i"}],
        "images": [{"id": "i", "data": f"data:image/svg+xml;base64,{picture}"}],
    }
    (home / "aid.obf").write_text(json.dumps(board))
    return import_page_set(home / "aid.obf", home, USUAL)


def test_another_aids_pages_keep_the_urgent_phrases_and_the_pause_and_can_be_undone(tmp_path):
    default = read_page_set(DAILY_NEEDS)
    assert upload(tmp_path, "Tea").kept == ["Help", "Breathing", "Suction", "Doctor", "Chest", "Pause"]
    uploaded = load_page_set(USUAL, tmp_path)
    assert {one for one in uploaded.buttons if one.urgent} == {one for one in default.buttons if one.urgent}
    assert [one.action for one in uploaded.buttons if one.action] == ["pause"]
    for expected in (default, uploaded, default):
        take_earlier_page_set(USUAL, tmp_path)
        assert (load_page_set(USUAL, tmp_path), page_set_loss(USUAL, tmp_path)) == (expected, None)


def test_urgent_phrases_that_a_file_replaces_with_its_own_are_named(tmp_path):
    (tmp_path / "own.toml").write_text(DAILY_NEEDS.read_text().replace("I need suction now.", "Suction, please."))
    imported = import_page_set(tmp_path / "own.toml", tmp_path, USUAL)
    assert (imported.kept, imported.dropped) == ([], ["Suction"])


def test_only_the_pictures_of_the_last_two_uploads_are_kept_and_ones_own(tmp_path):
    (tmp_path / "pictures").mkdir()
    (tmp_path / "pictures/mine.svg").write_text("mine")
    for label in ("Tea", "Soup", "Cake", "Milk"):
        upload(tmp_path, label)
    kept = {path.read_text() for path in (tmp_path / "pictures").iterdir()}
    assert kept == {"mine", "<svg>Cake</svg>", "<svg>Milk</svg>"}
