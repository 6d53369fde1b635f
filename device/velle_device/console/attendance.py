"""Keeps the console attached to a device: the one that is running, or else one of its own."""

import asyncio
import logging
import sys
from collections.abc import Sequence
from contextlib import suppress

from velle_device.console.hub import Hub
from velle_device.link.protocol import GetStatus
from velle_device.program import MISTAKE
from velle_shared.errors import VelleError

_RETRY_S = 0.1
_RESTART_S = 2.0
_LOOK_AGAIN_S = 0.5
_STATUS_EVERY_S = 1.0
# Enough to close a recording and finish a phrase.
_STOP_S = 10.0

_log = logging.getLogger(__name__)


class DeviceRefusedError(Exception):
    """The console's own device would not start, and has said why."""


async def keep_attached(hub: Hub) -> None:
    """A service that goes is only waited for: it is restarting, and would find its board taken."""
    while True:
        if not await _attend_once(hub):
            await asyncio.sleep(_LOOK_AGAIN_S)


async def attend(hub: Hub, flags: Sequence[str]) -> None:
    if hub.device.is_running():
        _log.info("Attached to the device that is running.%s", " Its source and model stay." if flags else "")
        await keep_attached(hub)
    attended = False
    while True:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "velle_device", "run", "--wait", f"--home={hub.home}", *flags),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
        )
        try:
            while child.returncode is None or hub.device.is_running():
                attended |= await _attend_once(hub)
        finally:
            await _stop(child)
        if not attended and child.returncode == MISTAKE:
            raise DeviceRefusedError
        if not attended:
            raise VelleError(
                f"The device ended (status {child.returncode}) before the console could reach it. "
                "Give it a board, or a file that plays for longer."
            )
        await asyncio.sleep(_RESTART_S)


async def keep_showing(hub: Hub) -> None:
    """Pages take silence for a lost connection, so they hear from the console even while the device is busy."""
    asking: asyncio.Task[None] | None = None
    while True:
        if hub.pages and (asking is None or asking.done()):
            asking = asyncio.create_task(_refresh(hub))
        else:
            hub.show()
        await asyncio.sleep(_STATUS_EVERY_S)


async def _refresh(hub: Hub) -> None:
    with suppress(VelleError):
        await hub.device.ask(GetStatus())
    hub.show()


async def _attend_once(hub: Hub) -> bool:
    attended = await hub.device.attend()
    hub.stage.stop()
    await asyncio.sleep(_RETRY_S)
    return attended


async def _stop(child: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        child.terminate()
        try:
            await asyncio.wait_for(child.wait(), _STOP_S)
        except TimeoutError:
            child.kill()
            await child.wait()
