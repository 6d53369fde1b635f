"""A Bluetooth LE keyboard (HID over GATT) on the Bumble host stack, bonded to one host at a time."""

import asyncio
import errno
import json
import logging
import socket
import struct
import threading
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from bumble import att, gatt, hci
from bumble.core import UUID, AdvertisingData, BaseBumbleError
from bumble.device import Connection, Device, DeviceConfiguration
from bumble.keys import MemoryKeyStore, PairingKeys
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.profiles.gap import GenericAccessService
from bumble.transport import open_transport
from bumble.transport.common import Transport

from velle_device.outputs.hid import (
    RELEASED,
    REPORT_DESCRIPTOR,
    VOLUME_DESCRIPTOR,
    VOLUME_RELEASED,
    Keyboard,
    KeyboardSettings,
)
from velle_device.outputs.output import STALE_S, DeviceState, Pairing
from velle_device.storage.home import default_home, make_folder
from velle_shared.core.errors import VelleError
from velle_shared.core.files import replacing

log = logging.getLogger(__name__)

_BOND_FILE = "bluetooth.json"
_NAME = "Velle"
_KEYBOARD_APPEARANCE = 0x03C1
_START_S, _STOP_S = 10.0, 0.5
_ASK_EVERY_S, _ANSWER_S = 1.0, 2.0
# A host that has not shown the bond's key by then is a stranger, and may be in the wearer's way.
_STRANGER_S = 10.0
# One of the intervals that Apple's accessory guidelines list.
_ADVERTISING_MS = 152.5
_HCIDEVDOWN = 0x400448CA
_KEYS_ID, _VOLUME_ID = 1, 2

_Result = TypeVar("_Result")


class BluetoothKeyboard(Keyboard):
    """The output. Bumble runs on an event loop with a thread of its own, so that it answers between our calls."""

    def __init__(self, settings: KeyboardSettings, adapter: str) -> None:
        super().__init__(settings)
        self._adapter = adapter
        self._peripheral: _Peripheral | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="bluetooth", daemon=True)
        self._thread.start()

    def follow(self, state: DeviceState) -> None:
        """The first state says where the bond is kept, so the radio starts then."""
        if self._peripheral is None:
            self._bond, self._pairing = _Bond((state.home or default_home()) / _BOND_FILE), state.pairing
            self._start()

    def check(self) -> str | None:
        if self._peripheral and self._offers_volume_report() != self._has_volume_report:
            self._run(self._peripheral.stop(), 2 * _STOP_S)
            self._start()
        return self._run(self._peripheral.attend(), _START_S) if self._peripheral else None

    def close(self) -> None:
        try:
            if self._peripheral:
                self._run(self._peripheral.stop(), 2 * _STOP_S)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _start(self) -> None:
        self._has_volume_report = self._bond.offered_volume_report = self._offers_volume_report()
        self._peripheral = _Peripheral(self._bond, self._pairing, self._has_volume_report)
        self._run(self._peripheral.start(self._adapter), _START_S)

    def _offers_volume_report(self) -> bool:
        """A host remembers the reports that it found when it paired, so they may change only for a new pairing."""
        return self._bond.knows_volume_report or (self._pairing.left_s > 0 and self._settings.uses_volume_keys)

    def _write(self, pressed: bytes) -> bool:
        return self._peripheral is not None and self._run(self._peripheral.notify(pressed), _START_S)

    def _run(self, work: Coroutine[Any, Any, _Result], patience_s: float) -> _Result:
        try:
            return asyncio.run_coroutine_threadsafe(asyncio.wait_for(work, patience_s), self._loop).result()
        except TimeoutError as error:
            raise VelleError("The Bluetooth adapter does not answer. Check `adapter`, or restart the Pi.") from error


class _Bond(MemoryKeyStore):
    """Our address, and the keys of the one host. A new host takes the place of the last, which so loses its access."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.address = hci.Address.generate_static_address()
        self.knows_volume_report = self.offered_volume_report = True
        try:
            stored = json.loads(path.read_bytes())
            self.address = hci.Address(stored["address"])
            self.all_keys = {name: PairingKeys.from_dict(keys) for name, keys in stored["hosts"].items()}
            self.knows_volume_report = bool(stored.get("volume_report"))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            log.warning("%s can't be read, so the tablet must be paired again.", path)

    async def update(self, name: str, keys: PairingKeys) -> None:
        self.all_keys, self.knows_volume_report = {name: keys}, self.offered_volume_report
        stored = {"address": str(self.address), "hosts": {name: keys.to_dict()}}
        try:
            make_folder(self._path.parent)
            with replacing(self._path) as scratch:
                scratch.touch(0o600)
                scratch.write_text(json.dumps(stored | {"volume_report": self.knows_volume_report}))
        except VelleError as error:
            log.warning("%s The tablet must be paired again after a restart.", error)

    def long_term_key(self, rand: bytes, ediv: int) -> bytes | None:
        """Secure Connections have one key. Legacy pairing has two, and the host says which it means."""
        for keys in self.all_keys.values():
            legacy = (key for key in (keys.ltk_central, keys.ltk_peripheral) if key)
            if key := keys.ltk or next((key for key in legacy if (key.rand, key.ediv) == (rand, ediv)), None):
                return key.value or None
        return None


class _JustWorks(PairingDelegate):
    """Pairs with no code, since the wearer can enter none, and so only when `allowed`."""

    def __init__(self, allowed: Callable[[], bool]) -> None:
        super().__init__()
        self._allowed = allowed

    async def accept(self) -> bool:
        return self._allowed()


class _Peripheral:
    """The radio's side: advertises, pairs while that is open, and knows which connection is the bonded host's."""

    def __init__(self, bond: _Bond, pairing: Pairing, volume_report: bool) -> None:
        self._bond, self._pairing = bond, pairing
        self._transport: Transport | None = None
        self._connected_s: dict[Connection, float] = {}
        # Those that are in the middle of pairing, or whose bond has just been replaced.
        self._unbonded: set[Connection] = set()
        self._discoverable = False
        self._answered_s = time.monotonic()
        self._keys = _report(RELEASED, _KEYS_ID if volume_report else 0, 1, _Can.NOTIFY)
        self._volume = _report(VOLUME_RELEASED, _VOLUME_ID, 1, _Can.NOTIFY)
        self._services = _services(self._keys, self._volume if volume_report else None)

    async def start(self, adapter: str) -> None:
        self._transport = transport = await _open_adapter(adapter)
        config = DeviceConfiguration(name=_NAME, address=self._bond.address, gap_service_enabled=False)
        config.advertising_interval_min = config.advertising_interval_max = _ADVERTISING_MS
        self._device = device = Device.from_config_with_hci(config, transport.source, transport.sink)
        device.keystore = self._bond
        device.add_services([GenericAccessService(_NAME, _KEYBOARD_APPEARANCE), *self._services])
        device.pairing_config_factory = lambda connection: PairingConfig(
            mitm=False,
            delegate=_JustWorks(lambda: self._may_pair(connection)),
            identity_address_type=PairingConfig.AddressType.RANDOM,
        )
        device.host.long_term_key_provider = self._long_term_key
        device.on(device.EVENT_CONNECTION, self._on_connection)
        await device.power_on()

    async def attend(self) -> str | None:
        """Sends strangers away, keeps the advertising right, and says why no key can be sent, if none can."""
        if not await self._adapter_answers():
            self._connected_s.clear()
            raise VelleError("The Bluetooth adapter has gone. Plug it in again, or restart the Pi.")
        is_open, host = self._pairing.left_s > 0, self._host()
        for connection, since_s in list(self._connected_s.items()):
            overdue = connection in self._unbonded or time.monotonic() - since_s > _STRANGER_S
            if connection is not host and overdue and not is_open:
                await self._drop(connection)
        wanted = is_open or (host is None and bool(self._bond.all_keys))
        # Some adapters refuse to advertise while they have a connection. The next call tries again.
        with suppress(hci.HCI_Error):
            if not wanted:
                await self._device.stop_advertising()
            elif not self._device.is_advertising or is_open != self._discoverable:
                await self._device.start_advertising(advertising_data=_advertisement(is_open))
                self._discoverable = is_open
        if host:
            return None
        if self._bond.all_keys:
            return "The paired tablet or computer is not connected. Wake it, and turn its Bluetooth on."
        return "Nothing is paired with it. Open pairing in the console, and choose Velle in the tablet's Bluetooth."

    async def notify(self, pressed: bytes) -> bool:
        if (host := self._host()) is None:
            return False
        characteristic = self._keys if len(pressed) == len(RELEASED) else self._volume
        # Forced, since a bonded host subscribes once and expects to be remembered.
        await self._device.notify_subscriber(host, characteristic, pressed, force=True)
        try:
            await asyncio.wait_for(host.drain(), 2 * STALE_S)
        except TimeoutError:
            # The adapter would deliver it whenever the host came back. A host lets go of a lost keyboard's keys.
            await self._drop(host)
            return False
        return True

    async def stop(self) -> None:
        if self._transport:
            # A reset ends the advertising too, which the adapter would else go on with.
            with suppress(OSError, BaseBumbleError):
                async with asyncio.timeout(_STOP_S):
                    for connection in list(self._connected_s):
                        await self._drop(connection)
                    await self._device.host.send_command(hci.HCI_Reset_Command())
            await self._transport.close()

    async def _adapter_answers(self) -> bool:
        """Only a question shows it: Bumble's HCI socket reports no unplugging, and an adapter can hang in silence."""
        if self._transport is None or self._transport.source.terminated.done():
            return False
        if time.monotonic() >= self._answered_s + _ASK_EVERY_S:
            try:
                await asyncio.wait_for(self._device.host.send_command(hci.HCI_Read_BD_ADDR_Command()), _ANSWER_S)
            except (OSError, BaseBumbleError):
                return False
            self._answered_s = time.monotonic()
        return True

    def _host(self) -> Connection | None:
        """Outside a pairing, only the bond's key can encrypt a connection."""
        bonded = (one for one in reversed(self._connected_s) if one.is_encrypted and one not in self._unbonded)
        return next(bonded, None)

    def _may_pair(self, connection: Connection) -> bool:
        if self._pairing.left_s > 0:
            self._unbonded.add(connection)
        return self._pairing.left_s > 0

    async def _long_term_key(self, handle: int, rand: bytes, ediv: int) -> bytes | None:
        """Bumble would also offer the unfinished key of a pairing that was refused."""
        if self._device.lookup_connection(handle) in self._unbonded:
            return await self._device.get_long_term_key(handle, rand, ediv)
        return self._bond.long_term_key(rand, ediv)

    def _on_connection(self, connection: Connection) -> None:
        def paired(_: PairingKeys) -> None:
            self._pairing.shut()
            self._unbonded.update(self._connected_s)
            self._unbonded.discard(connection)

        def gone(_: int) -> None:
            self._connected_s.pop(connection, None)
            self._unbonded.discard(connection)

        self._connected_s[connection] = time.monotonic()
        connection.on(connection.EVENT_PAIRING, paired)
        connection.on(connection.EVENT_DISCONNECTION, gone)
        if str(connection.peer_address) in self._bond.all_keys:
            # A bonded host answers this by encrypting.
            connection.request_pairing()

    async def _drop(self, connection: Connection) -> None:
        self._connected_s.pop(connection, None)
        with suppress(BaseBumbleError):
            await connection.disconnect()


async def _open_adapter(adapter: str) -> Transport:
    try:
        try:
            return await open_transport(adapter)
        except OSError as error:
            if error.errno != errno.EBUSY or not adapter.startswith("hci-socket"):
                raise
        import fcntl

        # Linux hands an adapter over only while it is down.
        with socket.socket(socket.AF_BLUETOOTH, socket.SOCK_RAW, socket.BTPROTO_HCI) as control:
            fcntl.ioctl(control, _HCIDEVDOWN, int(adapter.partition(":")[2] or 0))
        return await open_transport(adapter)
    except Exception as error:  # Bumble raises a bare Exception where a machine has no Bluetooth.
        raise VelleError(
            f"Can't open the Bluetooth adapter {adapter} ({getattr(error, 'strerror', None) or error}). "
            "Check `adapter`, and that the service was installed with --bluetooth."
        ) from error


def _advertisement(discoverable: bool) -> bytes:
    """A host lists us only while we are discoverable, and the bonded one finds us either way."""
    limited_discoverable, le_only = 0x01, 0x04
    fields = [
        (AdvertisingData.FLAGS, bytes([le_only | limited_discoverable * discoverable])),
        (AdvertisingData.APPEARANCE, struct.pack("<H", _KEYBOARD_APPEARANCE)),
        (AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, bytes(gatt.GATT_HUMAN_INTERFACE_DEVICE_SERVICE)),
        (AdvertisingData.COMPLETE_LOCAL_NAME, _NAME.encode()),
    ]
    return bytes(AdvertisingData(fields))


_Can, _May = gatt.Characteristic.Properties, att.Attribute.Permissions
# A host that is refused a read for want of encryption starts to pair.
_READ, _WRITE = _May.READABLE | _May.READ_REQUIRES_ENCRYPTION, _May.WRITEABLE | _May.WRITE_REQUIRES_ENCRYPTION


def _report(value: bytes, report_id: int, kind: int, can: gatt.Characteristic.Properties) -> gatt.Characteristic[bytes]:
    """Of the `kind` 1 for input, or 2 for output. The id is 0 where the descriptor numbers no reports."""
    reference = gatt.Descriptor(gatt.GATT_REPORT_REFERENCE_DESCRIPTOR, _READ, bytes([report_id, kind]))
    return gatt.Characteristic(gatt.GATT_REPORT_CHARACTERISTIC, _Can.READ | can, _READ | _WRITE, value, [reference])


def _numbered(descriptor: bytes, report_id: int) -> bytes:
    """With a Report ID item after the three items that open its collection."""
    return descriptor[:6] + bytes([0x85, report_id]) + descriptor[6:]


def _services(keys: gatt.Characteristic[bytes], volume: gatt.Characteristic[bytes] | None) -> list[gatt.Service]:
    """The three that the HID over GATT profile requires."""

    def fixed(uuid: UUID, value: bytes) -> gatt.Characteristic[bytes]:
        return gatt.Characteristic(uuid, _Can.READ, _READ, value)

    # HID 1.11, no country, and connectable when idle.
    information = fixed(gatt.GATT_HID_INFORMATION_CHARACTERISTIC, struct.pack("<HBB", 0x0111, 0, 0x02))
    control = gatt.Characteristic(gatt.GATT_HID_CONTROL_POINT_CHARACTERISTIC, _Can.WRITE_WITHOUT_RESPONSE, _WRITE, b"")
    lamps = _report(b"\0", _KEYS_ID if volume else 0, 2, _Can.WRITE | _Can.WRITE_WITHOUT_RESPONSE)
    both = _numbered(REPORT_DESCRIPTOR, _KEYS_ID) + _numbered(VOLUME_DESCRIPTOR, _VOLUME_ID)
    layout = fixed(gatt.GATT_REPORT_MAP_CHARACTERISTIC, both if volume else REPORT_DESCRIPTOR)
    reports = [keys, lamps, volume] if volume else [keys, lamps]
    # The USB identity that Linux gives its own gadgets.
    identity = fixed(gatt.GATT_PNP_ID_CHARACTERISTIC, struct.pack("<BHHH", 2, 0x1D6B, 0x0104, 0x0100))
    # A Pi can't read its power bank.
    battery = fixed(gatt.GATT_BATTERY_LEVEL_CHARACTERISTIC, bytes([100]))
    return [
        gatt.Service(gatt.GATT_HUMAN_INTERFACE_DEVICE_SERVICE, [information, layout, control, *reports]),
        gatt.Service(gatt.GATT_DEVICE_INFORMATION_SERVICE, [identity]),
        gatt.Service(gatt.GATT_BATTERY_SERVICE, [battery]),
    ]
