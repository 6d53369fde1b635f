"""Refuses a change of settings that could not work, in a carer's words.

Only what has changed is checked, so that an old fault elsewhere never stands in the way of a cure.
"""

import ipaddress
import os
import re
from contextlib import closing, suppress
from pathlib import Path

from msgspec.structs import replace

from velle_device.communication.conversation.pause import check_pause
from velle_device.communication.page_sets.store import is_on, load_page_set
from velle_device.core.refusal import Refusal, refusing
from velle_device.outputs import check_outputs
from velle_device.runtime.decoding import Decoding, named_commands
from velle_device.runtime.settings import Settings
from velle_device.sources import open_source
from velle_device.storage.models import ModelStore
from velle_device.voice.settings import assign_roles
from velle_device.voice.voice import check_voice
from velle_shared.core.electrodes import standard_name
from velle_shared.core.errors import VelleError

# RFC 1123, with the underscore that home routers allow. A last label of digits would be a mistyped IP address.
_HOST_NAME = re.compile(r"(?=.{1,254}$)((?!-)[\w-]{1,63}(?<!-)\.)*(?!-|\d+\.?$)[\w-]{1,63}(?<!-)\.?")


def check_change(new: Settings, old: Settings, home: Path) -> None:
    commands = named_commands(ModelStore(home).current(), new.speech, new.flicker.rates_hz)
    if _paths(new) - _paths(old):
        raise Refusal("A file or folder can be named only in the settings file itself.")
    speech = replace(new.speech, board=is_on(new.speech, home))
    if (new.source, new.pins) != (old.source, old.pins):
        _check_board(new, home)
    if new.pause != old.pause:
        with refusing("These commands can't be used to pause. Choose others, or none."):
            check_pause(new.pause, commands)
    if new.turns != old.turns and new.turns.night and not any(map(new.turns.is_night, range(24 * 60))):
        raise Refusal("The night hours begin and end at the same time. Change one, or leave both empty.")
    if new.speech != old.speech:
        with refusing("Choose one of the wearer's commands to select, and another or none to move on."):
            assign_roles(speech, commands)
    if new.speech.voice != old.speech.voice:
        with refusing("That voice is not on this device. Choose another."):
            check_voice(speech, home)
    if added := [output for output in new.outputs if output not in old.outputs]:
        for host in (getattr(output, "host", "localhost") for output in added):
            if not _is_host(host):
                raise Refusal(
                    "“{address}” is not an address. Give a name such as hub.local, or numbers such as 192.168.1.20.",
                    address=host[:80],
                )
        actions: tuple[str, ...] = ()
        with suppress(VelleError):
            actions = load_page_set(speech, home).outputs
        with refusing("This output is not installed on the device, or names a command that the wearer lacks."):
            check_outputs(added, commands, actions)


def _check_board(new: Settings, home: Path) -> None:
    names = [standard_name(pin) for pin in new.pins if pin]
    folded = [name.casefold() for name in names]
    if twice := next((name for name in names if folded.count(name.casefold()) > 1), None):
        raise Refusal("{name} is on two pins. Give each pin its own electrode.", name=twice)
    bundles = ModelStore(home).current()
    needed = dict.fromkeys(name for bundle in bundles for name in bundle.electrodes if name.casefold() not in folded)
    # A board that is waited for is not touched until it is read.
    with closing(open_source(new.source, wait=True)) as source:
        try:
            Decoding(bundles, source, new.pins, home)
        except VelleError as error:
            if names and needed and len(new.pins) <= source.n_channels:
                raise Refusal(
                    "The model needs {names}. Put them on pins, or remove the model first.",
                    str(error),
                    names=", ".join(needed),
                ) from error
            raise Refusal("This board has too few pins, or is too slow for the model.", str(error)) from error


def _is_host(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return bool(_HOST_NAME.fullmatch(text))
    return True


def _paths(settings: Settings) -> set[tuple[str, str]]:
    """Where the settings make the device read or write, other than a device file or a voice of its own."""
    source, speech = settings.source, settings.speech
    paths = {"file": speech.file, "wav_dir": speech.wav_dir, "playback": source.file}
    paths["source"] = source.name if source.name.startswith("file") else ""
    paths["voice"] = speech.voice if "/" in speech.voice and not re.fullmatch(r"[\w+-]+/[\w.+-]+", speech.voice) else ""
    found = {(key, path) for key, path in paths.items() if path}
    for output in settings.outputs:
        if not os.path.normpath(device := getattr(output, "device", "/dev/hidg0")).startswith("/dev/hidg"):
            found.add(("device", device))
        if not re.fullmatch(r"(hci-socket|usb):\w+", adapter := getattr(output, "adapter", "usb:0")):
            found.add(("adapter", adapter))
    return found
