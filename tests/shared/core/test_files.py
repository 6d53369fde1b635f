import unicodedata

import pytest

from velle_shared import VelleError
from velle_shared.core.files import decode_text

TEXT = "«\xa0Café\xa0», s\u2019il vous plaît\nGrüße\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding), "a.toml") == TEXT


def test_separate_accents_and_two_encodings_in_one_file():
    assert decode_text(unicodedata.normalize("NFD", TEXT).encode() + "Grüße".encode("cp1252")) == TEXT + "Grüße"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("вода", "cp1251"),
        ("νερό", "cp1253"),
        ("물 주세요", "cp949"),
        ("はい", "cp932"),
        ("表示", "cp932"),
        ("弗壷表セギ", "cp932"),
    ],
)
def test_another_script_s_code_page_is_refused_not_garbled(text, encoding):
    with pytest.raises(VelleError, match=r"a\.toml.*UTF-8"):
        decode_text(text.encode(encoding), "a.toml")


@pytest.mark.parametrize("text", ["\u201cI\u2019m\u201d", "\u201aa\u2018 b", "l\u2019œil", "caf\xe9\\n", "šešir"])
def test_western_punctuation_is_not_taken_for_shift_jis(text):
    assert decode_text(text.encode("cp1252"), "a.toml") == text
