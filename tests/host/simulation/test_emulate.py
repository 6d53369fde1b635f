import re
import subprocess
from argparse import ArgumentError, ArgumentParser
from contextlib import closing

import numpy as np
import pytest

from tests.boards import read_until
from tests.support import VELLE
from velle_device.sources import SourceSettings, open_source
from velle_device.sources.cyton_wire import CYTON
from velle_host.commands import emulate
from velle_host.simulation.emulator.board import Port
from velle_host.simulation.emulator.firmware import Firmware
from velle_shared import VelleError


def test_the_flags_make_their_faults_behind_one_stable_path(unseen_path):
    flags = "--speed 10 --loop --left-streaming --lose-packets 20:1 --garbage 22:1 --flip-bit 25:20:2"
    flags += " --electrode-off 27:1:4 --stall 30:1.5 --unplug 35:0.5 --impedance 5,40"
    with subprocess.Popen([*VELLE, "emulate", unseen_path, *flags.split()], stdout=subprocess.PIPE, text=True) as board:
        try:
            port = board.stdout.readline().strip()
            with closing(open_source(SourceSettings(f"cyton:{port}", "pyserial"))) as source:
                samples_uv, links = read_until(source, lambda _, links: links[-2:] == ["reconnecting", "up"])
                ohms = source.measure_impedance()
        finally:
            board.terminate()
    assert board.returncode == 0
    assert {"losing packets", "stalled", "reconnecting"} <= set(links)
    assert np.isclose(samples_uv, 187_500).sum(axis=1).tolist() == [0, 0, 0, 250, 0, 0, 0, 0]
    assert ohms[:3] == pytest.approx([5000, 40_000, 8000], abs=500)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--stall soon", "not a number"),
        ("--stall 1:2:3", "AT[:FOR]"),
        ("--flip-bit 1:2.5", "AT[:BIT[:PIN]]"),
        ("--flip-bit 1:8:0", "0 to 7"),
        ("--electrode-off 1:2:9", "1 to 8"),
        ("--unplug 500", "--loop"),
        ("--impedance 1,2,3,4,5,6,7,8,9", "8 pins"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused(unseen_path, flags, words):
    parser = ArgumentParser(exit_on_error=False)
    emulate.add_arguments(parser)
    with pytest.raises((ArgumentError, VelleError), match=re.escape(words)):
        emulate.run(parser.parse_args([str(unseen_path), *flags.split()]))


def test_a_link_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(VelleError, match="another path"):
        Port(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "keep"


def test_the_letters_inside_a_command_are_not_obeyed():
    firmware = Firmware(CYTON, ())
    replies = [firmware.obey(bytes([byte])) for byte in b"xb060110Xz410Z"]
    assert b"".join(replies) == b"Success: Lead off set for 4$$$"
    assert not firmware.streaming
