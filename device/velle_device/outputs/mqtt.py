"""An MQTT message for each command, for home automation."""

import socket
import time
from collections.abc import Callable
from typing import Annotated, ClassVar

import msgspec
from msgspec import Meta, Struct

from velle_device.outputs.output import STALE_S, Library, Port, Text
from velle_shared.errors import VelleError
from velle_shared.pipeline import Command

_CONNECT_S = 3.0
_KEEP_ALIVE_S = 10


class MqttSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="mqtt"):
    host: Text = "127.0.0.1"
    port: Port | None = None
    topic: Annotated[str, Meta(pattern=r"^[^#+]+\Z")] = "velle/command"
    username: str | None = None
    password: str | None = None
    tls: bool = False
    commands: tuple[str, ...] = ()

    library: ClassVar[Library | None] = Library("paho", "mqtt")
    hold_s: ClassVar[None] = None

    @property
    def broker_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    @property
    def name(self) -> str:
        return f"mqtt {self.host}:{self.broker_port}"

    @property
    def labels(self) -> tuple[str, ...]:
        return self.commands

    def open(self) -> "MqttOutput":
        return MqttOutput(self)


class MqttOutput:
    """Publishes at QoS 0 and not retained, so that neither client nor broker keeps a command for later."""

    def __init__(self, settings: MqttSettings) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self._topic = settings.topic
        # The callbacks must not hold `self`: paho closes its own pipes only when the client is freed.
        answers: list[int] = []
        self._answers = answers
        refusals: list[str] = []
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.connect_timeout = _CONNECT_S
        client.on_connect = lambda _client, _data, _flags, reason, _more: refusals.extend(
            [str(reason)] * reason.is_failure
        )
        client.on_unsubscribe = lambda _client, _data, number, _reasons, _more: answers.append(number)
        client.username_pw_set(settings.username, settings.password)
        if settings.tls:
            client.tls_set()
        try:
            client.connect(settings.host, settings.broker_port, _KEEP_ALIVE_S)
            self._wait_for(client.is_connected, time.monotonic() + _CONNECT_S)
        except (OSError, VelleError) as error:
            self.close()
            if refusals:
                raise VelleError(f"The broker refuses: {refusals[0]}. Check `username` and `password`.") from error
            reason = getattr(error, "strerror", None) or "no answer"
            raise VelleError(f"Can't reach the broker ({reason}). Check `host`, `port` and `tls`.") from error
        link = client.socket()
        if isinstance(link, socket.socket) and hasattr(socket, "TCP_USER_TIMEOUT"):
            # Else the kernel would keep a command through a Wi-Fi outage, and deliver it minutes later.
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(STALE_S * 1000))

    def send(self, command: Command, stale_at_s: float) -> None:
        # A frozen broker would pass the command on when it woke, so it must first answer something harmless.
        self._answers.clear()
        self._client.unsubscribe(self._topic)
        self._wait_for(lambda: bool(self._answers), stale_at_s)
        self._client.publish(self._topic, msgspec.json.encode(command))

    def release(self) -> None:
        pass

    def check(self) -> None:
        self._turn(0.0)

    def close(self) -> None:
        self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def _wait_for(self, done: Callable[[], bool], until_s: float) -> None:
        while not done() and (left_s := until_s - time.monotonic()) > 0:
            self._turn(left_s)
        if time.monotonic() >= until_s:
            raise VelleError("The broker does not answer in time. Check it and the network.")

    def _turn(self, wait_s: float) -> None:
        if self._client.loop(wait_s):
            raise VelleError("The connection to the broker is lost. Check it and the network.")
