"""What an emulated board and its dongle say."""

from velle_device.sources.cyton_wire import DAISY_GREETING, END_OF_REPLY, FAILURE, Board

# From the dongle itself, when the board is off or out of range.
NO_BOARD_REPLY = FAILURE + b": Communications timeout - Device failed to poll Host" + END_OF_REPLY


def greeting(board: Board) -> bytes:
    chips = [b"On Board", DAISY_GREETING][: board.packets_per_sample]
    lines = [b"OpenBCI V3 8-16 channel", *(chip + b" ADS1299 Device ID: 0x3E" for chip in chips)]
    return b"\n".join([*lines, b"LIS3DH Device ID: 0x33", b"Firmware: v3.1.2", END_OF_REPLY])
