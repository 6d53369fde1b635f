"""Open Sound Control over UDP, for music and media programs."""

import re
import socket
from typing import ClassVar

from msgspec import Struct

from velle_device.outputs.output import Library, Port, Text
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command


class OscSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="osc"):
    """A receiver of OSC messages."""

    host: Text = "127.0.0.1"
    port: Port = 9000
    address: str = "/velle/command"
    commands: tuple[str, ...] = ()

    library: ClassVar[Library | None] = Library("pythonosc", "osc")
    hold_s: ClassVar[None] = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"/[^\s\x00-\x1f]{0,1000}", self.address):
            raise ValueError(
                f"{self.address[:60]!r} can't be an OSC address. Begin with / and use no spaces, as in /velle/command"
            )

    @property
    def name(self) -> str:
        return f"osc {self.host}:{self.port}"

    @property
    def labels(self) -> tuple[str, ...]:
        return self.commands

    def open(self) -> "OscOutput":
        return OscOutput(self)


class OscOutput:
    """Sends the label and the confidence. UDP has no answer, so an absent receiver goes unnoticed."""

    def __init__(self, settings: OscSettings) -> None:
        from pythonosc.osc_message_builder import build_msg

        self._build = build_msg
        self._address = settings.address
        # Looked up once: a slow name server would otherwise make each command late.
        try:
            found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise VelleError(f"The name {settings.host!r} is not known. Check `host` and the network.") from error
        # Most OSC programs listen on IPv4 alone, and `localhost` lists IPv6 first.
        family, _, _, _, receiver = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._receiver = receiver
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, command: Command, stale_at_s: float) -> None:
        self._socket.sendto(self._build(self._address, [command.label, command.confidence]).dgram, self._receiver)

    def release(self) -> None:
        pass

    def check(self) -> None:
        pass

    def close(self) -> None:
        self._socket.close()
