"""However a text recording was saved, it reads as the clean file does. Damaged, it reads or is refused."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.host.readers.texts import EVERY_FORMAT, N, read, signal_uv, table
from velle_host.readers.text import layout, rows
from velle_shared import VelleError


def cells(text, delimiter, spell=str):
    return "".join(delimiter.join(map(spell, re.split(r", ?|\t", line))) + "\n" for line in text.splitlines())


def decimal_commas(cell):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", cell)


def padded(text):
    """A spreadsheet makes every row as wide as the widest."""
    lines = cells(text, ",").splitlines()
    width = max(line.count(",") for line in lines)
    return "".join(line + "," * (width - line.count(",")) + "\n" for line in lines)


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows code page": lambda text: ("Séance n° 1\n" + text).encode("cp1252"),
    "semicolons and decimal commas": lambda text: cells(text, ";", decimal_commas),
    "tabs and decimal commas": lambda text: cells(text, "\t", decimal_commas),
    "quoted decimal commas": lambda text: cells(text, ",", lambda cell: f'"{decimal_commas(cell)}"'),
    "tabs": lambda text: cells(text, "\t"),
    "padded rows": padded,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "rows of separators": lambda text: cells(text, ";").replace("\n", "\n;;;;\n", 50) + ";;;;\n;;;;\n",
    "title": lambda text: "Session 2, Anna, 2024-01-05\nExported by,Lab 3\n\n" + text,
    "last line cut in the middle": lambda text: text + text.splitlines()[-1][:17],
    "last line cut at its end": lambda text: text + text.splitlines()[-2][:-2],
    "zeros after a power cut": lambda text: text + text.splitlines()[-1][:17] + "\0" * 3000,
}


def assert_same(one, other):
    np.testing.assert_allclose(one.samples_uv, other.samples_uv, rtol=1e-12)
    assert (one.rate_hz, one.channels, one.events) == (other.rate_hz, other.channels, other.events)
    assert one.breaks_s == other.breaks_s == ()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", EVERY_FORMAT)
def test_a_saved_form_reads_as_the_clean_file(tmp_path, kind, form):
    clean = read(tmp_path, EVERY_FORMAT[kind])
    np.testing.assert_allclose(clean.samples_uv, signal_uv(len(clean.channels)), atol=0.012)
    assert_same(read(tmp_path, FORMS[form](EVERY_FORMAT[kind])), clean)


@pytest.mark.parametrize("form", ["utf-16", "cr", "crlf", "last line cut in the middle"])
@pytest.mark.parametrize("kind", ["gui3", "gui6", "table"])
def test_the_edges_of_blocks_change_nothing(tmp_path, monkeypatch, kind, form):
    clean = read(tmp_path, EVERY_FORMAT[kind])
    monkeypatch.setattr(rows, "read_blocks", lambda path: layout.read_blocks(path, 9001))
    assert_same(read(tmp_path, FORMS[form](EVERY_FORMAT[kind])), clean)


def test_an_old_gui_file_with_decimal_commas_between_commas(tmp_path):
    text = EVERY_FORMAT["gui2"]
    assert_same(read(tmp_path, decimal_commas(text).replace("250,0", "250.0")), read(tmp_path, text))


def test_thousands_separators(tmp_path):
    grouped = cells(table(), ";", lambda cell: re.sub(r"(?<=\d)(?=\d{3},)", ".", decimal_commas(cell)))
    assert_same(read(tmp_path, grouped), read(tmp_path, table()))


def test_one_garbled_line_is_a_lost_sample_and_many_are_refused(tmp_path, caplog):
    lines = table().splitlines()
    lines[51] = "0.2,01.May,1,2,rest"
    recording = read(tmp_path, "\n".join(lines))
    assert recording.breaks_s == ((0.2, 0.204),)
    assert recording.samples_uv.shape == (3, N)
    assert "Line 52" in caplog.text
    lines[60:90] = [lines[51]] * 30
    with pytest.raises(VelleError, match=r"Line 52 .*01\.May"):
        read(tmp_path, "\n".join(lines))


def test_commas_for_both_purposes_are_refused(tmp_path):
    with pytest.raises(VelleError, match="semicolons"):
        read(tmp_path, decimal_commas(table()))


def test_labels_in_another_script_s_code_page_are_refused(tmp_path):
    with pytest.raises(VelleError, match="UTF-8"):
        read(tmp_path, table().replace("été", "влево").encode("cp1251"))


PIECES = st.sampled_from([b"", b"\n", b"\r", b",", b";", b'"', b"\0", b"%", b"-", b"1e999", b"nan", b"9" * 30, b"\xff"])
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 200), PIECES | st.binary(max_size=8)), min_size=1, max_size=6
)


def damage(content, edits):
    for place, length, piece in edits:
        # Cubed, so that the header gets its share.
        start = int(place**3 * len(content))
        content = content[:start] + piece + content[start + length :]
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", EVERY_FORMAT)
@settings(max_examples=40)
@given(edits=EDITS, size=st.integers(0, 9000))
def test_damaged_text_gives_a_recording_or_one_message(tmp_path, kind, edits, size):
    try:
        recording = read(tmp_path, damage(EVERY_FORMAT[kind].encode()[:size], edits))
    except VelleError as error:
        recording = str(error)
    if isinstance(recording, str):
        assert re.fullmatch(r".*recording\.txt.*", recording)
    else:
        assert recording.samples_uv.shape[0] == len(set(recording.channels)) > 0
        assert 0 < recording.samples_uv.shape[1] < 10 * N
        assert not np.isinf(recording.samples_uv).any()
