"""SigViewer's `.evt`: a GDF file with a table of events and no channels, which MNE does not open."""

import math
import struct
from pathlib import Path

import numpy as np

from velle_host.recordings.recording import Event
from velle_shared.core.errors import VelleError

_BLOCK_BYTES = 256
# From this version on, the table gives its count before its rate.
_NEW_TABLE = 1.94


def read_events(content: bytes, recording_hz: float, path: Path) -> list[Event]:
    """The layout is that of Schlögl's "GDF: a general dataformat for biosignals", versions 1 and 2."""
    try:
        version = float(content[4:8])
        header_bytes = struct.unpack_from("<q" if version < 1.9 else "<H", content, 184)[0]
        at = header_bytes * (1 if version < 1.9 else _BLOCK_BYTES)
        if struct.unpack_from("<H", content, 252)[0] and struct.unpack_from("<q", content, 236)[0] > 0:
            raise VelleError(f"{path} is a recording. Export its events from SigViewer, as .evt or CSV.")
        mode, short, long = struct.unpack_from("<B3s4s", content, at)
        first = int.from_bytes(short, "little")
        count, rate_hz = (
            (int.from_bytes(long, "little"), first) if version < _NEW_TABLE else (first, *struct.unpack("<f", long))
        )
        positions = np.frombuffer(content, "<u4", count, at + 8)
        codes = np.frombuffer(content, "<u2", count, at + 8 + 4 * count)
        lengths = np.frombuffer(content, "<u4", count, at + 8 + 8 * count) if mode & 2 else np.zeros(count)
    except (ValueError, OverflowError, struct.error) as error:
        raise VelleError(f"{path} is cut off before the end of its events. Copy it again.") from error
    rate_hz = rate_hz if 0 < rate_hz < math.inf else recording_hz
    return [
        Event((position - 1) / rate_hz, length / rate_hz, str(code))
        for position, length, code in zip(positions.tolist(), lengths.tolist(), codes.tolist(), strict=True)
    ]
