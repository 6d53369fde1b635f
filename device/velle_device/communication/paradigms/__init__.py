"""The ways in which an inquiry is put and read. A bundle names its own. A new one is a module and a line here."""

from collections.abc import Callable

from velle_device.communication.paradigms.flicker import Flicker
from velle_device.communication.paradigms.imagery import Imagery
from velle_device.communication.paradigms.listener import Listener
from velle_device.communication.paradigms.mouthing import mouthing
from velle_device.communication.paradigms.paradigm import Context, Paradigm
from velle_device.communication.paradigms.switch import Switch

PARADIGMS: dict[str, Callable[[Context, Listener], Paradigm]] = {
    "switch": lambda context, listener: Switch(context),
    "imagery": Imagery,
    "mouthing": mouthing,
    "flicker": Flicker,
}
