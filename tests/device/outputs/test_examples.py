import re
import tomllib
from pathlib import Path
from typing import get_args

import msgspec

from velle_device.outputs import OutputSettings
from velle_device.runtime.settings import Settings

DOCS = Path(__file__).parents[3] / "docs"


def examples(page, pattern):
    return msgspec.convert(tomllib.loads("".join(re.findall(pattern, (DOCS / page).read_text(), re.DOTALL))), Settings)


def test_the_manual_has_a_valid_example_of_each_output():
    outputs = examples("outputs.md", r"```toml\n(.*?)```").outputs
    assert set(map(type, outputs)) == set(get_args(OutputSettings))


def test_the_pis_page_writes_valid_settings():
    assert examples("raspberry-pi.md", r"<<'END'\n(.*?)END").speech.board


def test_the_devices_pages_never_advise_the_systems_own_pip():
    for page in ("boards.md", "outputs.md", "raspberry-pi.md", "speech.md"):
        assert not re.findall(r"(?<!/bin/)\b(?:pip install|python3? -m piper).*", (DOCS / page).read_text())
