from argparse import ArgumentParser

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import assert_refused, device
from velle_device.runtime.settings import Settings, add_settings_arguments, settings_from
from velle_device.storage.toml_file import parse_toml, read_toml
from velle_shared import VelleError

TEXT = """\
# Zoë's device
pins = [
    "C3",
    "C4",
]

[source]
name = "daisy"

[speech]
pace_s = 1.5

[[outputs]]
type = "osc"
port = 9000

[[outputs]]
type = "osc"
port = 9001
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    found = read_toml(tmp_path / "s.toml", Settings)
    assert found == parse_toml(TEXT, Settings, "s")
    assert (found.pins, found.speech.pace_s, found.outputs[1].port) == (("C3", "C4"), 1.5, 9001)


@pytest.mark.parametrize(("clean", "saved"), [("# Zo", "Zo"), ("1.5", "1,5"), ("= 1.5", "=\u00a01,5 # slow")])
def test_a_title_a_decimal_comma_and_a_no_break_space_change_nothing(clean, saved):
    assert parse_toml(TEXT.replace(clean, saved), Settings, "s") == parse_toml(TEXT, Settings, "s")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("pins", "pinz", "line 2: there is no setting 'pinz'. The nearest is 'pins'"),
        ("pace_s", "pace", "line 11: there is no setting 'pace'. The nearest is 'pace_s'"),
        ("[speech]", "[speach]", "line 10: there is no setting 'speach'. The nearest is 'speech'"),
        ("port = 9001", "prot = 9001", "line 19: there is no setting 'prot'. The nearest is 'port'"),
        ('"osc"', '"ocs"', "line 14: type can't be 'ocs'. The nearest is 'osc'"),
        ("1.5", '"slow"', "line 11: pace_s: Expected a number, got text in quotes"),
        ("9000", "9,000", "line 15: .* no comma"),
        ('"daisy"', "\u201cdaisy\u201d", "line 8: .* straight quotes"),
        ('"daisy"', "daisy", "line 8: .* in quotes"),
        ("pace_s =", "pace_s", "line 11: .* key = value"),
        (TEXT, "source daisy", "line 1: there is no setting"),
    ],
)
def test_a_mistake_is_named_with_its_line(right, wrong, message):
    with pytest.raises(VelleError, match=message):
        parse_toml(TEXT.replace(right, wrong, 1), Settings, "s")


@settings(max_examples=300)
@given(start=st.integers(0, len(TEXT)), length=st.integers(0, 12), new=st.text('[]"=.,\n a1{}', max_size=4))
def test_a_damaged_file_gives_settings_or_a_line(start, length, new):
    try:
        found = parse_toml(TEXT[:start] + new + TEXT[start + length :], Settings, "s")
    except VelleError as error:
        found = str(error)
    assert isinstance(found, Settings) or found.startswith("s, line ")


def test_flags_override_the_file(tmp_path):
    (tmp_path / "settings.toml").write_text(TEXT)
    parser = ArgumentParser()
    add_settings_arguments(parser)
    found = settings_from(parser.parse_args(["--home", str(tmp_path), "--source", "synthetic"]))
    assert (found.source.name, found.pins) == ("synthetic", ("C3", "C4"))


def test_the_device_refuses_a_mistyped_setting(tmp_path, bundle_path):
    (tmp_path / "settings.toml").write_text('[source]\nnmae = "synthetic"\n')
    assert_refused(device("run", "--home", tmp_path, "--model", bundle_path), "settings.toml, line 2", "'name'")
