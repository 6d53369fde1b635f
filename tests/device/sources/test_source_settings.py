from argparse import ArgumentParser

import pytest

from velle_device.sources.settings import SourceSettings, add_source_arguments, with_source_flags
from velle_shared import VelleError

FROM_FILE = SourceSettings("ganglion", mac_address="e6:5d:54:f2:f4:38")


def with_flags(*flags):
    parser = ArgumentParser()
    add_source_arguments(parser)
    return with_source_flags(FROM_FILE, parser.parse_args(flags))


def test_flags_override_the_file():
    assert with_flags() == FROM_FILE
    found = with_flags("--source", "ganglion:COM4", "--board-option", "timeout=20", "--board-option", "other_info=a=b")
    assert found == SourceSettings("ganglion:COM4", mac_address=FROM_FILE.mac_address, timeout=20, other_info="a=b")


def test_another_kind_of_source_drops_the_files_options():
    assert with_flags("--source", "daisy", "--driver", "pyserial") == SourceSettings("daisy", "pyserial")


@pytest.mark.parametrize(
    ("option", "words"), [("mac_adress=1", "'mac_address'"), ("ip_port=many", "ip_port"), ("timeout", "timeout=VALUE")]
)
def test_a_wrong_option_is_named(option, words):
    with pytest.raises(VelleError, match=words):
        with_flags("--board-option", option)
