"""Keeps Lab Streaming Layer on loopback. By default it looks for streams by broadcast and multicast."""

import atexit
import os
import socket
import tempfile
import uuid
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import pytest

_N_PORTS = 16
_SETTINGS = """\
[ports]
IPv6 = disable
MulticastPort = {first}
BasePort = {second}
PortRange = {n_more}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
AddressesOverride = {{127.0.0.1}}
TTLOverride = 0
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


@cache
def loopback_lsl():
    """Gives `pylsl`, confined to ports of our own on 127.0.0.1, here and in every process started afterwards.

    Call it before anything else that uses LSL: the library reads its settings once, at its first use.
    """
    first = _free_ports()
    handle, name = tempfile.mkstemp(suffix=".cfg", prefix="lsl_api")
    with os.fdopen(handle, "w") as file:
        file.write(_SETTINGS.format(first=first, second=first + 2, n_more=_N_PORTS - 2, session=uuid.uuid4().hex))
    atexit.register(Path(name).unlink, missing_ok=True)
    os.environ["LSLAPICFG"] = name
    return pytest.importorskip("pylsl", reason="the lsl extra is not installed")


def _free_ports():
    """The first of a run of unused ports, below those that the kernel hands out."""
    for attempt in range(50):
        first = 20_000 + (os.getpid() + attempt) % 700 * _N_PORTS
        with suppress(OSError), ExitStack() as held:
            for port in range(first, first + _N_PORTS):
                held.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            return first
    pytest.fail("no free ports for LSL")
