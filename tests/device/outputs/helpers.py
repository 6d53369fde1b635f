"""What the outputs' tests share."""

import socket
import time
from contextlib import closing

import msgspec

from velle_device.outputs import Outputs, OutputSettings
from velle_shared.pipeline import Command

LEFT, RIGHT = Command(1.5, "left", 0.75), Command(3.0, "right", 0.5)


def opened(*tables, home=None):
    """The outputs of these `[[outputs]]` tables, for a model with the commands left and right."""
    return closing(Outputs(msgspec.convert(tables, list[OutputSettings]), ["left", "right"], home=home))


def eventually(condition, patience_s=20):
    until_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < until_s, "it never happened"
        time.sleep(0.01)
    return result


def next_problem(outputs):
    return eventually(outputs.problems)[0][1]


def until_well(outputs):
    eventually(lambda: any(message is None for _, message in outputs.problems()))


def until_delivered(outputs, receive, command=RIGHT):
    """Sends until something arrives, since a command is dropped while an output still opens."""

    def attempt():
        outputs.send(command)
        return receive()

    return eventually(attempt)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
