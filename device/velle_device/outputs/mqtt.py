"""An MQTT message for each command, phrase and call, for home automation."""

import re
import socket
import time
from collections.abc import Callable
from typing import ClassVar

import msgspec
from msgspec import Struct

from velle_device.outputs.output import STALE_S, DeviceState, Library, Phrase, Port, Text
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

_CONNECT_S = 3.0
_KEEP_ALIVE_S = 10
# Wildcards are for subscribers, and a broker hangs up on a control character.
_TOPIC = re.compile(r"[^#+\x00-\x1f\x7f-\x9f]{1,1000}")


class MqttSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="mqtt"):
    """A broker, and what goes to it. With an empty `phrase_topic` or `call_topic`, those stay on the device."""

    host: Text = "127.0.0.1"
    port: Port | None = None
    topic: str = "velle/command"
    username: str | None = None
    password: str | None = None
    tls: bool = False
    commands: tuple[str, ...] = ()
    phrase_topic: str = "velle/phrase"
    call_topic: str = "velle/call"
    home_assistant: bool = False

    library: ClassVar[Library | None] = Library("paho", "mqtt")
    hold_s: ClassVar[None] = None

    def __post_init__(self) -> None:
        for topic in (self.topic, *filter(None, (self.phrase_topic, self.call_topic))):
            if not _TOPIC.fullmatch(topic):
                raise ValueError(
                    f"{topic[:60]!r} can't be an MQTT topic. Use a name such as velle/command, with no # or + in it"
                )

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
    """Publishes commands and phrases at QoS 0 and not retained, so that neither end keeps one for later."""

    def __init__(self, settings: MqttSettings) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self._settings = settings
        self._told: DeviceState | None = None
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
        if settings.home_assistant:
            client.will_set(_status_topic(settings), "offline", qos=1, retain=True)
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
        self._publish_fresh(self._settings.topic, command, stale_at_s)

    def say(self, phrase: Phrase, stopping: Callable[[], bool]) -> None:
        if self._settings.phrase_topic:
            self._publish_fresh(self._settings.phrase_topic, phrase, time.monotonic() + _CONNECT_S)

    def follow(self, state: DeviceState) -> None:
        settings, told, self._told = self._settings, self._told, state
        if settings.home_assistant and (told is None or state.labels != told.labels):
            for topic, config in _discovery(settings, state.labels).items():
                self._publish_state(topic, config)
            self._publish_state(_status_topic(settings), b"online")
        if settings.call_topic and state.call and state.call is not (told and told.call):
            self._publish_state(settings.call_topic, msgspec.json.encode(state.call))
        elif settings.call_topic and settings.home_assistant and told is None:
            # A call from before a restart can no longer be answered, and left raised it would hide the next.
            self._publish_state(settings.call_topic, b'{"type":"call","state":"none"}')

    def release(self) -> None:
        pass

    def check(self) -> None:
        self._turn(0.0)

    def close(self) -> None:
        if self._settings.home_assistant and self._client.is_connected():
            self._client.publish(_status_topic(self._settings), "offline", retain=True)
        self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def _publish_state(self, topic: str, payload: bytes) -> None:
        """If the broker does not confirm it, the next connection sends it again."""
        sent = self._client.publish(topic, payload, qos=1, retain=self._settings.home_assistant)
        self._wait_for(sent.is_published, time.monotonic() + _CONNECT_S)

    def _publish_fresh(self, topic: str, message: Struct, stale_at_s: float) -> None:
        # A frozen broker would pass the message on when it woke, so it must first answer something harmless.
        self._answers.clear()
        self._client.unsubscribe(topic)
        self._wait_for(lambda: bool(self._answers), stale_at_s)
        self._client.publish(topic, msgspec.json.encode(message))

    def _wait_for(self, done: Callable[[], bool], until_s: float) -> None:
        while not done() and (left_s := until_s - time.monotonic()) > 0:
            self._turn(left_s)
        if time.monotonic() >= until_s:
            raise VelleError("The broker does not answer in time. Check it and the network.")

    def _turn(self, wait_s: float) -> None:
        if self._client.loop(wait_s):
            raise VelleError("The connection to the broker is lost. Check it and the network.")


def _status_topic(settings: MqttSettings) -> str:
    return f"{settings.topic}/status"


def _discovery(settings: MqttSettings, labels: tuple[str, ...]) -> dict[str, bytes]:
    """Home Assistant's discovery messages by topic. An empty one removes its entity.

    The connection is an entity of its own. As the others' availability, it would change their state at each
    reconnection, and so fire the automations that wait for a command.
    """
    node = re.sub(r"[^A-Za-z0-9_-]", "_", settings.topic)
    entities: dict[tuple[str, str], dict[str, object]] = {
        ("event", "command"): {
            "state_topic": settings.topic,
            "event_types": labels,
            "value_template": '{{ {"event_type": value_json.label} | tojson }}',
        },
        ("sensor", "phrase"): {
            "state_topic": settings.phrase_topic,
            # A state holds 255 characters at most.
            "value_template": "{{ value_json.text[:255] }}",
            "force_update": True,
        },
        ("binary_sensor", "call"): {
            "state_topic": settings.call_topic,
            "value_template": "{{ 'ON' if value_json.state == 'raised' else 'OFF' }}",
            "json_attributes_topic": settings.call_topic,
        },
        ("binary_sensor", "connection"): {
            "state_topic": _status_topic(settings),
            "device_class": "connectivity",
            "payload_on": "online",
            "payload_off": "offline",
        },
    }
    device = {"identifiers": [node], "name": "Velle"}
    return {
        f"homeassistant/{kind}/{node}/{name}/config": (
            msgspec.json.encode({"name": name.title(), "unique_id": f"{node}_{name}", "device": device, **config})
            if config["state_topic"]
            else b""
        )
        for (kind, name), config in entities.items()
    }
