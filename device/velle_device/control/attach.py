"""Lets `check` and `record` use the running device, or else the board itself, in the same way."""

import logging
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Protocol

from msgspec import structs

from velle_device.control.client import LinkClient, connect
from velle_device.control.protocol import GetStatus, Request, Status
from velle_device.control.requests import Requests
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import Settings, settings_from
from velle_device.runtime.wiring import trained_pins
from velle_device.sources import open_source
from velle_device.storage.models import ModelStore
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

_POLL_S = 0.02


class Device(Protocol):
    """A device that takes the link's requests."""

    def ask(self, request: Request) -> Status: ...

    def wait(self) -> Status | None:
        """Lets a little signal pass. None once the source has ended."""


class _Running(LinkClient):
    """The one that is running in the home folder."""

    def wait(self) -> Status:
        time.sleep(_POLL_S)
        return self.ask(GetStatus())


class _Own:
    """One in this process, which moves on only while it is waited for."""

    def __init__(self, runtime: Runtime) -> None:
        self._requests = Requests(runtime)
        self._steps = runtime.steps()

    def ask(self, request: Request) -> Status:
        self._requests.obey(request, self)
        return self._requests.status()

    def wait(self) -> Status | None:
        for _ in self._steps:
            return self._requests.status()
        return None


@contextmanager
def attach(args: Namespace) -> Iterator[Device]:
    """Takes the settings flags. With `--source`, it opens that source whatever is running."""
    connection = None if args.source else connect(args.home)
    if connection:
        with closing(_Running(connection)) as running:
            if args.channels or args.settings:
                raise VelleError("The device is running with its own pins. Stop it, or change its settings file.")
            log.info("Using the device that is running in %s.", args.home)
            yield running
        return
    settings = settings_from(args)
    with closing(open_source(settings.source)) as source:
        pins = settings.pins
        if not pins and source.channels is None:
            pins = trained_pins(ModelStore(args.home).current())[: source.n_channels]
        speech = structs.replace(settings.speech, board=False, select="", step="")
        quiet = Settings(pins=pins, speech=speech, language=settings.language, sound=settings.sound)
        with closing(Runtime(source, (), quiet, args.home, lambda message: None)) as runtime:
            yield _Own(runtime)
