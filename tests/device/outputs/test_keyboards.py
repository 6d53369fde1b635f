"""Reports are read by hid-tools, the Linux kernel developers' parser, and Bluetooth by Bumble's host stack."""

import asyncio
import errno
import json
import os
import pty
import queue
import select
import string
import threading
import time
import tty
from concurrent.futures import CancelledError

import msgspec
import pytest

from tests.device.outputs.helpers import LEFT, RIGHT, eventually, free_port, next_problem, opened, until_well
from velle_device.outputs import OutputSettings, hid, output

ReportDescriptor = pytest.importorskip("hidtools.hid").ReportDescriptor
pytest.importorskip("bumble")

from bumble import att, core, gatt, hci  # noqa: E402
from bumble.controller import Controller  # noqa: E402
from bumble.device import Device, Peer  # noqa: E402
from bumble.host import Host  # noqa: E402
from bumble.keys import MemoryKeyStore  # noqa: E402
from bumble.link import LocalLink  # noqa: E402
from bumble.pairing import PairingConfig  # noqa: E402
from bumble.transport import open_transport  # noqa: E402
from bumble.transport.common import AsyncPipeSink  # noqa: E402

KEYS = {"left": "Ctrl + c", "right": "KEY_SPACE"}
VOLUME_KEYS = {"left": "shift+volumeup", "right": "mute"}
CONSUMER = 0x0C


@pytest.fixture(autouse=True)
def quick_typing(monkeypatch):
    monkeypatch.setattr(hid, "_STROKE_S", 0)


def down(report, descriptor=hid.REPORT_DESCRIPTOR, report_id=0):
    """The usage tables' names of the keys that a report holds down."""
    from hidtools.hut import HUT

    layout = ReportDescriptor.from_bytes(list(descriptor)).input_reports[report_id or -1]
    report = bytes([report_id]) + report if report_id else report
    assert layout.size == len(report)
    names = []
    for field in layout:
        values = [] if field.is_const else field.get_values(list(report))
        assert all(field.logical_min <= value <= field.logical_max for value in values)
        page = HUT[layout.application >> 16 if layout.application >> 16 == CONSUMER else 7]
        names += [page[value if field.is_array else field.usage & 0xFFFF].name for value in values if value]
    return names


@pytest.fixture
def gadget(tmp_path):
    """A pipe in the place of /dev/hidg0."""

    class Gadget:
        path = tmp_path / "hidg0"

        def plug(self):
            self.end = os.open(self.path, os.O_RDWR)

        def read(self, count):
            reports = []
            while len(reports) < count and select.select([self.end], [], [], 20)[0]:
                reports.append(down(os.read(self.end, 8)))
            return reports

    one = Gadget()
    os.mkfifo(one.path)
    one.plug()
    one.table = {"type": "usb-keyboard", "device": str(one.path)}
    yield one
    os.close(one.end)


def test_a_usb_key_is_released_after_its_hold_for_the_next_on_a_fault_and_at_exit(gadget):
    with opened({**gadget.table, "keys": KEYS}) as outputs:
        outputs.send(LEFT)
        outputs.say("Not typed", 2.0)
        assert gadget.read(3) == [[], ["LeftControl", "c and C"], []]
    with opened({**gadget.table, "keys": KEYS, "hold_s": 60}) as outputs:
        outputs.send(LEFT)
        outputs.send(RIGHT)
        assert gadget.read(4) == [[], ["LeftControl", "c and C"], [], ["Spacebar"]]
        outputs.release()
        assert gadget.read(1) == [[]]
        outputs.send(RIGHT)
    assert gadget.read(2) == [["Spacebar"], []]


def test_a_usb_key_that_was_down_when_the_cable_came_out_is_released_when_it_is_back(gadget):
    with opened({**gadget.table, "keys": KEYS, "hold_s": 60}) as outputs:
        outputs.send(RIGHT)
        assert gadget.read(2) == [[], ["Spacebar"]]
        os.close(gadget.end)
        outputs.send(LEFT)
        assert "Plug the USB cable" in next_problem(outputs)
        gadget.plug()
        until_well(outputs)
        outputs.send(RIGHT)
        assert gadget.read(2) == [[], ["Spacebar"]]


def test_usb_volume_keys_go_on_the_consumer_page_where_the_gadget_has_one(gadget):
    table = {**gadget.table, "keys": VOLUME_KEYS}
    with opened(table) as outputs:
        outputs.send(LEFT)
        assert gadget.read(3) == [[], ["LeftShift", "Volume Up"], []]
    os.mkfifo(f"{gadget.path}-volume")
    with open(f"{gadget.path}-volume", "r+b", buffering=0) as volume:  # noqa: PTH123
        with opened(table) as outputs:
            outputs.send(LEFT)
            outputs.send(RIGHT)
            assert gadget.read(3) == [[], ["LeftShift"], []]
        assert [down(bytes([one]), hid.VOLUME_DESCRIPTOR) for one in volume.read(99)] == [
            [],
            ["Volume Up"],
            [],
            ["Mute"],
            [],
        ]
    assert not select.select([gadget.end], [], [], 0)[0]


def test_the_hosts_lamp_reports_do_not_pile_up_in_the_gadget():
    host, gadget = pty.openpty()
    tty.setraw(gadget)
    os.write(host, b"\2")
    eventually(lambda: select.select([gadget], [], [], 0)[0])
    with opened({"type": "usb-keyboard", "device": os.ttyname(gadget), "keys": KEYS}):
        eventually(lambda: not select.select([gadget], [], [], 0)[0])
    os.close(host)
    os.close(gadget)


def test_a_phrase_is_typed_whole_or_not_at_all(gadget):
    with opened({**gadget.table, "type_phrases": True}) as outputs:
        outputs.send(LEFT)
        outputs.say("No 水", 1.0)
        outputs.say("¿Téé\n2?", 2.0)
        reports = gadget.read(15)
    assert reports[::2] == [[]] * 8
    assert [" ".join(names) for names in reports[1::2]] == [
        *("LeftShift t and T", "e and E", "e and E", "Spacebar", "2 and @", "LeftShift / and ?", "Spacebar")
    ]


def test_closing_in_the_middle_of_a_phrase_leaves_no_key_down(gadget, monkeypatch):
    monkeypatch.setattr(hid, "_STROKE_S", 0.02)
    with opened({**gadget.table, "type_phrases": True}) as outputs:
        outputs.say("a" * 500, 1.0)
        assert gadget.read(2) == [[], ["a and A"]]
    eventually(lambda: not any(thread.name.startswith("usb-keyboard") for thread in threading.enumerate()), 5)
    assert os.read(gadget.end, 10_000)[-8:] == bytes(8)


def test_each_character_and_named_key_has_the_usage_that_the_tables_give_it():
    for character in set(string.printable) - set(string.whitespace):
        *shift, name = down(hid.report(hid._CHORDS[character]))
        spelled = {"(underscore)": "_", "Grave Accent": "`", "Tilde": "~", "Keyboard,": ","}
        pair = [spelled.get(half, half) for half in name.split(" and ")]
        assert pair[len(shift)] == character
    named = {"f12": "F12", "f24": "F24", "up": "UpArrow", "compose": "Application", "volumedown": "Volume Down"}
    assert {key: down(hid.report(key))[0] for key in named} == named


@pytest.mark.parametrize(
    ("table", "words"),
    [({}, "needs keys"), ({"keys": {"left": "spcae"}}, "mean 'space'"), ({"keys": {"left": "+".join("abcdefg")}}, "6")],
)
@pytest.mark.parametrize("kind", ["usb-keyboard", "bluetooth-keyboard"])
def test_a_wrong_table_is_refused_with_its_cure(kind, table, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        msgspec.convert({"type": kind, **table}, OutputSettings)


def test_an_absent_gadget_or_adapter_is_named(tmp_path):
    with opened({"type": "usb-keyboard", "keys": KEYS, "device": str(tmp_path / "hidg0")}) as outputs:
        assert "Set the Pi up as a USB keyboard" in next_problem(outputs)
        assert "no Bluetooth keyboard" in outputs.open_pairing()
    table = {"type": "bluetooth-keyboard", "keys": KEYS, "adapter": f"tcp-client:127.0.0.1:{free_port()}"}
    with opened(table, home=tmp_path) as outputs:
        assert "Can't open the Bluetooth adapter" in next_problem(outputs)
        assert "Can't open the Bluetooth adapter" in outputs.open_pairing()
        assert outputs.pairing_left_s == 0


class Air:
    """A virtual radio, with Velle's controller on a loopback port."""

    def __init__(self):
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        port = free_port()
        self.table = {"type": "bluetooth-keyboard", "keys": KEYS, "adapter": f"tcp-client:127.0.0.1:{port}"}
        self.run(self.start(port))

    async def start(self, port):
        self.link, self.transport = LocalLink(), await open_transport(f"tcp-server:127.0.0.1:{port}")
        Controller("velle", self.transport.source, self.transport.sink, self.link)

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(asyncio.wait_for(work, 20), self.loop).result()

    def close(self):
        self.run(self.transport.close())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()


class Tablet:
    """A host that notes every notification that reaches it, subscribed or not."""

    def __init__(self, air, number, secure=True):
        self.air, self.reports, self.descriptor = air, queue.Queue(), None
        air.run(self.start(hci.Address(f"F0:F1:F2:F3:F4:F{number}"), secure))

    async def start(self, address, secure):
        controller = Controller("tablet", link=self.air.link)
        self.device = Device(address=address, host=Host(controller, AsyncPipeSink(controller)))
        self.device.keystore = MemoryKeyStore()
        self.device.pairing_config_factory = lambda _: PairingConfig(
            sc=secure, identity_address_type=PairingConfig.AddressType.RANDOM
        )
        await self.device.power_on()

    async def connect(self):
        """Gives whether the keyboard was discoverable."""
        heard = asyncio.Queue()
        self.device.on("advertisement", heard.put_nowait)
        await self.device.start_scanning(active=False)
        advertisement = await heard.get()
        await self.device.stop_scanning()
        assert advertisement.data.get(core.AdvertisingData.COMPLETE_LOCAL_NAME) == "Velle"
        self.connection = await self.device.connect(advertisement.address)
        client = self.connection.gatt_client
        client.on_att_handle_value_notification = lambda pdu: self.reports.put(pdu)
        return bool(advertisement.data.get(core.AdvertisingData.FLAGS) & 3)

    async def set_up(self):
        peer = Peer(self.connection)
        await peer.discover_all()
        (layout,) = peer.get_characteristics_by_uuid(gatt.GATT_REPORT_MAP_CHARACTERISTIC)
        await peer.get_characteristics_by_uuid(gatt.GATT_REPORT_CHARACTERISTIC)[0].subscribe()
        self.descriptor, self.ids = await layout.read_value(), {}
        for report in peer.get_characteristics_by_uuid(gatt.GATT_REPORT_CHARACTERISTIC):
            await report.discover_descriptors()
            reference = report.get_descriptor(gatt.GATT_REPORT_REFERENCE_DESCRIPTOR)
            self.ids[report.handle] = (await reference.read_value())[0]

    def pair(self, outputs):
        eventually(lambda: outputs.open_pairing() is None)
        assert self.air.run(self.connect())
        self.air.run(self.connection.pair())
        self.air.run(self.set_up())
        eventually(lambda: outputs.pairing_left_s == 0)

    def read(self, count):
        got = [self.reports.get(timeout=20) for _ in range(count)]
        self.last_ids = [self.ids[pdu.attribute_handle] for pdu in got]
        return [down(pdu.attribute_value, self.descriptor, self.ids[pdu.attribute_handle]) for pdu in got]

    def pages(self):
        """The usage page of the collection that each report of the last read belongs to."""
        layouts = ReportDescriptor.from_bytes(list(self.descriptor)).input_reports
        return [layouts[number or -1].application >> 16 for number in self.last_ids]

    @property
    def connected(self):
        return bool(self.device.connections)


@pytest.fixture
def air():
    one = Air()
    yield one
    one.close()


def test_a_paired_tablet_gets_keys_and_phrases_and_is_known_after_a_restart(air, tmp_path):
    tablet, table = Tablet(air, 1), {**air.table, "type_phrases": True}
    with opened(table, home=tmp_path) as outputs:
        assert "Nothing is paired" in next_problem(outputs)
        outputs.send(RIGHT)
        tablet.pair(outputs)
        until_well(outputs)
        outputs.send(LEFT)
        outputs.say("Hi", 2.0)
        assert tablet.read(8) == [
            *(["LeftControl", "c and C"], [], ["LeftShift", "h and H"], [], ["i and I"], [], ["Spacebar"], [])
        ]
    assert (tmp_path / "bluetooth.json").stat().st_mode & 0o777 == 0o600
    eventually(lambda: not tablet.connected)
    with opened({**table, "hold_s": 60}, home=tmp_path) as outputs:
        assert "is not connected" in next_problem(outputs)
        assert not air.run(tablet.connect())
        air.run(tablet.connection.encrypt())
        until_well(outputs)
        outputs.send(RIGHT)
        assert tablet.read(1) == [["Spacebar"]]
        outputs.release()
        assert tablet.read(1) == [[]]
        outputs.send(RIGHT)
    assert tablet.read(2) == [["Spacebar"], []]


def test_a_host_that_is_not_bonded_gets_no_key_and_cannot_pair_unasked(air, tmp_path, monkeypatch):
    tablet, stranger = Tablet(air, 1), Tablet(air, 2)
    with opened(air.table, home=tmp_path) as outputs:
        tablet.pair(outputs)
        air.run(tablet.connection.disconnect())
        assert not air.run(stranger.connect())
        with pytest.raises(att.ATT_Error, match="INSUFFICIENT_ENCRYPTION"):
            air.run(stranger.set_up())
        with pytest.raises(core.ProtocolError, match="PAIRING_NOT_SUPPORTED"):
            air.run(stranger.connection.pair())
        outputs.send(LEFT)
        time.sleep(0.3)
        air.run(tablet.connect())
        air.run(tablet.connection.encrypt())
        eventually(lambda: outputs.act("right", 1.0))
        assert tablet.read(1) == [["Spacebar"]]
        monkeypatch.setattr("velle_device.outputs.bluetooth._STRANGER_S", 0)
        eventually(lambda: not stranger.connected)
        assert tablet.connected
    assert stranger.reports.empty()


def test_a_new_pairing_takes_the_place_of_the_last(air, tmp_path):
    (tmp_path / "bluetooth.json").write_text('{"address": 3')
    old, new = Tablet(air, 1), Tablet(air, 2, secure=False)
    with opened(air.table, home=tmp_path) as outputs:
        old.pair(outputs)
        new.pair(outputs)
        eventually(lambda: not old.connected)
        outputs.send(RIGHT)
        assert new.read(2) == [["Spacebar"], []]
        air.run(new.connection.disconnect())
        air.run(old.connect())
        # The link ends, as a real one does when the two keys differ.
        with pytest.raises(CancelledError):
            air.run(old.connection.encrypt())
        outputs.send(RIGHT)
    assert old.reports.empty()


def test_volume_keys_go_on_the_consumer_page_but_an_older_bond_keeps_the_reports_that_it_knows(air, tmp_path):
    tablet, table, bond = Tablet(air, 1), {**air.table, "keys": VOLUME_KEYS}, tmp_path / "bluetooth.json"

    def mutes(outputs):
        until_well(outputs)
        outputs.send(RIGHT)
        assert tablet.read(2) == [["Mute"], []]
        return tablet.pages()

    def reconnect(outputs):
        next_problem(outputs)
        eventually(lambda: not tablet.connected)
        air.run(tablet.connect())
        air.run(tablet.connection.encrypt())
        air.run(tablet.set_up())

    with opened(table, home=tmp_path) as outputs:
        next_problem(outputs)
        tablet.pair(outputs)
        assert mutes(outputs) == [CONSUMER, CONSUMER]
    # All that a bond held before there was a volume report.
    bond.write_text(json.dumps({key: json.loads(bond.read_text())[key] for key in ("address", "hosts")}))
    with opened(table, home=tmp_path) as outputs:
        reconnect(outputs)
        assert (tablet.descriptor, set(tablet.ids.values())) == (hid.REPORT_DESCRIPTOR, {0})
        assert CONSUMER not in mutes(outputs)
        outputs.open_pairing()
        eventually(lambda: not tablet.connected)
        next_problem(outputs)
        tablet.pair(outputs)
        assert mutes(outputs) == [CONSUMER, CONSUMER]
    with opened(table, home=tmp_path) as outputs:
        reconnect(outputs)
        assert mutes(outputs) == [CONSUMER, CONSUMER]


@pytest.mark.parametrize("fault", [None, BrokenPipeError], ids=["hung", "unplugged"])
def test_a_lost_adapter_is_a_problem_until_it_is_back(air, tmp_path, monkeypatch, fault):
    """As with Linux's HCI socket, nothing tells of the loss, and sending to an unplugged adapter raises."""
    lost, held = threading.Event(), []

    async def adapter(name):
        if lost.is_set():
            raise OSError(errno.ENODEV, "No such device")
        transport = await open_transport(name)
        send, close = transport.sink.on_packet, transport.close

        def on_packet(packet):
            if not lost.is_set():
                send(packet)
            elif fault:
                raise fault

        transport.sink.on_packet = on_packet
        transport.close = lambda: held.remove(transport) or close()
        held.append(transport)
        return transport

    monkeypatch.setattr("velle_device.outputs.bluetooth.open_transport", adapter)
    tablet = Tablet(air, 1)
    with opened(air.table, home=tmp_path) as outputs:
        assert "Nothing is paired" in next_problem(outputs)
        tablet.pair(outputs)
        until_well(outputs)
        lost.set()
        assert "adapter has gone" in next_problem(outputs)
        # Linux gives a returning adapter its old number only once that has been let go.
        assert held == []
        air.run(tablet.connection.disconnect())
        lost.clear()
        air.run(tablet.connect())
        air.run(tablet.connection.encrypt())
        until_well(outputs)
        outputs.send(RIGHT)
        assert tablet.read(2) == [["Spacebar"], []]


def test_pairing_shuts_by_itself(air, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "PAIRING_S", 2.0)
    late = Tablet(air, 1)
    with opened(air.table, home=tmp_path) as outputs:
        eventually(lambda: outputs.open_pairing() is None)
        assert air.run(late.connect())
        eventually(lambda: outputs.pairing_left_s == 0)
        with pytest.raises(core.ProtocolError, match="PAIRING_NOT_SUPPORTED"):
            air.run(late.connection.pair())
    assert not (tmp_path / "bluetooth.json").exists()
