"""Zip files that lie, or that are made to exhaust memory, given to each reader."""

import io
import json
import struct
import zipfile

import pytest

from tests.memory import peak_under_mb
from tools.bench_limits import write_lying_zip
from velle_device.communication.page_sets.obf import read_obf
from velle_device.control.backup import restore_backup
from velle_host.decoders.imagery.start import load_pretrained
from velle_shared import VelleError, load_bundle
from velle_shared.bundle.members import zip_members
from velle_shared.core.archives import Archive, ArchiveError

READERS = {
    "manifest.json": load_bundle,
    "board.obf": read_obf,
    "velle-backup.json": lambda path: restore_backup(path.parent / "home", path.read_bytes()),
    "credit.npy": load_pretrained,
}


def with_entries_repeated(content, times):
    """Every entry of the directory points at the same member."""
    start, end = content.index(b"PK\x01\x02"), content.index(b"PK\x05\x06")
    record = bytearray(content[end:])
    struct.pack_into("<I", record, 12, (end - start) * times)
    return content[:start] + content[start:end] * times + record


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
@pytest.mark.parametrize("member", READERS)
def test_a_member_that_understates_its_size_is_not_unpacked(tmp_path, member, method):
    path = write_lying_zip(tmp_path / "liar.zip", member, 10, method)
    with peak_under_mb(3), pytest.raises(VelleError):
        READERS[member](path)


@pytest.mark.parametrize("n_entries", [100_000, 300_000])
@pytest.mark.parametrize("member", READERS)
def test_a_huge_list_of_members_is_not_parsed(tmp_path, member, n_entries):
    (path := tmp_path / "many.zip").write_bytes(with_entries_repeated(zip_members({"a": b""}), n_entries))
    with peak_under_mb(20), pytest.raises(VelleError):
        READERS[member](path)


def test_members_that_share_their_bytes_are_refused():
    archive = Archive(io.BytesIO(with_entries_repeated(zip_members({"a": b"words"}), 2)))
    with pytest.raises(ArchiveError, match="overlaps"):
        archive.read(archive.members[0], 100)


@pytest.mark.parametrize("value", [b"[[[[[[[[]]]]]]]],", b'"ab",'])
@pytest.mark.parametrize("member", ["manifest.json", "board.obf"])
def test_json_of_too_many_values_is_not_parsed(tmp_path, member, value):
    content = b'{"grid": [' + value * (6_000_000 // len(value)) + b"0]}"
    (path := tmp_path / "values.zip").write_bytes(zip_members({member: content}))
    with peak_under_mb(20), pytest.raises(VelleError, match=r"limit of|too large"):
        READERS[member](path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_large_board_with_emoji_is_read_in_little_more_than_its_size(tmp_path, encoding):
    labels = [f"Thé 😀 お茶 {number}" for number in range(1000)]
    board = {"buttons": [{"id": label, "label": label, "note": "お茶 tea" * 500} for label in labels]}
    content = json.dumps(board, ensure_ascii=False).encode(encoding)
    (path := tmp_path / "large.obz").write_bytes(zip_members({"board.obf": content}))
    with peak_under_mb(12):
        assert [button.label for button in read_obf(path)[0].buttons] == labels


def test_an_inline_picture_of_many_escapes_is_read_in_little_memory(tmp_path):
    images = [{"id": "i", "data": "data:image/svg+xml,<svg " + "%41" * 300_000}]
    (path := tmp_path / "a.obf").write_text(
        json.dumps({"buttons": [{"label": "A", "image_id": "i"}], "images": images})
    )
    kept = {}
    with peak_under_mb(12):
        read_obf(path, kept.__setitem__)
    assert list(kept.values()) == [b"<svg " + b"A" * 300_000]


def test_a_grid_of_too_many_cells_is_not_parsed(tmp_path):
    content = json.dumps({"buttons": [{"label": "A"}], "grid": {"order": [["ab"] * 500_000]}}).encode()
    (path := tmp_path / "grid.obz").write_bytes(zip_members({"board.obf": content}))
    with peak_under_mb(15), pytest.raises(VelleError, match="grids and names"):
        read_obf(path)


def test_an_inline_picture_past_the_limit_is_left_out_unread(tmp_path):
    board = {"buttons": [{"label": "A", "image_id": "i"}], "images": [{"id": "i", "data": "abcd" * 2_000_000}]}
    (path := tmp_path / "a.obf").write_text(json.dumps(board))
    with peak_under_mb(15):
        page_set, (warning,) = read_obf(path)
    assert (page_set.buttons[0].label, page_set.buttons[0].image) == ("A", "")
    assert "too large" in warning
