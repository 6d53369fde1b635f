import getpass
import json
import queue
import re
import signal
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import jinja2
import pytest
import yaml

from tests.device.outputs.helpers import LEFT, RIGHT, eventually, free_port, listens, next_problem, opened, until_well
from tests.support import need_program

mqtt = pytest.importorskip("paho.mqtt.client")


@contextmanager
def broker(folder, port, more="allow_anonymous true"):
    (folder / "broker.conf").write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{more}\n")
    with subprocess.Popen([need_program("mosquitto"), "-c", folder / "broker.conf"]) as process:
        try:
            eventually(lambda: listens(port))
            yield process
        finally:
            process.kill()


@contextmanager
def subscriber(port, login=(None, None), trusting=None, topics=("#",), decode=json.loads):
    """Gives a function that waits for the next message."""
    got, subscribed = queue.Queue(), threading.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    client.on_message = lambda client, data, message: got.put((message.topic, decode(message.payload)))
    client.on_subscribe = lambda *_: subscribed.set()
    client.username_pw_set(*login)
    if trusting:
        client.tls_set(trusting)
    client.connect("127.0.0.1", port)
    client.subscribe([(topic, 0) for topic in topics])
    client.loop_start()
    try:
        assert subscribed.wait(20)
        yield lambda: got.get(timeout=20)
    finally:
        client.disconnect()
        client.loop_stop()


def test_a_broker_that_starts_late_or_restarts_gets_only_new_commands(tmp_path):
    port = free_port()
    with opened({"type": "mqtt", "port": port}) as outputs:
        for _ in range(2):
            eventually(lambda: "Can't reach the broker" in next_problem(outputs))
            outputs.send(LEFT)
            with broker(tmp_path, port), subscriber(port) as receive:
                until_well(outputs)
                outputs.send(RIGHT)
                assert receive() == (
                    "velle/command",
                    {"type": "command", "t": 3.0, "label": "right", "confidence": 0.5},
                )


def test_a_call_waits_for_the_broker_and_a_phrase_does_not(tmp_path):
    port = free_port()
    with opened({"type": "mqtt", "port": port}) as outputs:
        assert next_problem(outputs)
        outputs.say("Too late", 1.0)
        outputs.call("raised", 2.0)
        with broker(tmp_path, port), subscriber(port) as receive:
            assert receive() == ("velle/call", {"type": "call", "t": 2.0, "state": "raised"})
            outputs.say('Tea, "s\'il vous plaît"', 3.0)
            assert receive() == ("velle/phrase", {"type": "phrase", "t": 3.0, "text": 'Tea, "s\'il vous plaît"'})
            outputs.call("acknowledged", 4.0)
            assert receive()[1]["state"] == "acknowledged"


def test_home_assistant_finds_the_commands_phrases_and_calls_whenever_it_starts(tmp_path):
    port = free_port()

    def retained(topic, count):
        with subscriber(port, topics=[topic], decode=bytes.decode) as receive:
            return dict(receive() for _ in range(count))

    def state(config, payload):
        return jinja2.Template(config["value_template"]).render(value_json=payload)

    with broker(tmp_path, port):
        with opened({"type": "mqtt", "port": port, "home_assistant": True}) as outputs:
            assert "none" in retained("velle/call", 1)["velle/call"]
            outputs.set_actions(['say "light"'])
            outputs.call("raised", 1.0)
            eventually(lambda: "raised" in retained("velle/call", 1)["velle/call"])
            found = {topic: json.loads(text) for topic, text in retained("homeassistant/+/+/+/config", 4).items()}
            event, phrase, call, connection = (
                found[f"homeassistant/{place}/config".replace("*", "velle_command")]
                for place in (
                    "event/*/command",
                    "sensor/*/phrase",
                    "binary_sensor/*/call",
                    "binary_sensor/*/connection",
                )
            )
            assert len({config["unique_id"] for config in found.values()}) == 4
            assert event["event_types"] == ["left", "right", 'say "light"', "test"]
            with subscriber(port, topics=[one["state_topic"] for one in (event, phrase, call)]) as receive:
                assert state(call, receive()[1]) == "ON"
                outputs.act('say "light"', 2.0)
                assert json.loads(state(event, receive()[1])) == {"event_type": 'say "light"'}
                outputs.say("{{ 1 + 1 }}", 3.0)
                assert state(phrase, receive()[1]) == "{{ 1 + 1 }}"
                outputs.call("cancelled", 4.0)
                assert state(call, receive()[1]) == "OFF"
            assert list(retained(connection["state_topic"], 1).values()) == [connection["payload_on"]]
        eventually(lambda: list(retained(connection["state_topic"], 1).values()) == [connection["payload_off"]])


def test_the_manuals_automation_fires_each_time_for_its_own_button_alone(tmp_path):
    """Home Assistant's MQTT trigger renders the template for each message, and fires if that gives the payload."""
    manual = (Path(__file__).parents[3] / "docs/outputs.md").read_text()
    (trigger,) = yaml.safe_load(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])["triggers"]
    assert trigger["trigger"] == "mqtt"
    port, fired = free_port(), []
    with (
        broker(tmp_path, port),
        subscriber(port, topics=[trigger["topic"]]) as receive,
        opened({"type": "mqtt", "port": port}) as outputs,
    ):
        outputs.set_actions(["light", "fan"])
        for label in ("light", "light", "fan", "light"):
            outputs.act(label, 1.0)
            fired.append(
                jinja2.Template(trigger["value_template"]).render(value_json=receive()[1]) == trigger["payload"]
            )
    assert fired == [True, True, False, True]


def test_a_frozen_broker_passes_no_old_command_on_when_it_wakes(tmp_path):
    port = free_port()
    with (
        broker(tmp_path, port) as process,
        subscriber(port) as receive,
        opened({"type": "mqtt", "port": port}) as outputs,
    ):
        outputs.send(RIGHT)
        assert receive()[1]["label"] == "right"
        outputs.problems()
        process.send_signal(signal.SIGSTOP)
        outputs.send(LEFT)
        assert "does not answer" in next_problem(outputs)
        process.send_signal(signal.SIGCONT)
        until_well(outputs)
        outputs.send(RIGHT)
        assert receive()[1]["label"] == "right"


def test_tls_and_the_password_are_both_checked(tmp_path, monkeypatch):
    port, key, certificate = free_port(), tmp_path / "key", tmp_path / "certificate"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=broker -addext"
    for command in (
        [need_program("openssl"), *request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
        [need_program("mosquitto_passwd"), "-b", "-c", tmp_path / "passwords", "velle", "secret"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    table = {"type": "mqtt", "port": port, "tls": True, "username": "velle", "password": "secret", "topic": "bed/lamp"}
    with broker(tmp_path, port, f"keyfile {key}\ncertfile {certificate}\npassword_file {tmp_path}/passwords"):
        with opened(table) as outputs:
            assert "certificate verify failed" in next_problem(outputs)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with opened({**table, "password": "wrong"}) as outputs:
            assert "Check `username` and `password`" in next_problem(outputs)
        with subscriber(port, ("velle", "secret"), certificate) as receive, opened(table) as outputs:
            outputs.send(LEFT)
            assert receive()[0] == "bed/lamp"
