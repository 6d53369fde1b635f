"""The zip file around a bundle, and the plain arrays in it. Nothing is unpacked to disk or unpickled."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from velle_shared.bundle.manifest import DamagedError
from velle_shared.core.stage import Array

# The largest decoder makes a bundle of a few megabytes.
MOST_BYTES = 32_000_000
MOST_MEMBERS = 100
_PLAIN_NAME = re.compile(r"(\w[\w-]*/)?\w[\w.-]*", re.ASCII)


def zip_members(members: Mapping[str, bytes]) -> bytes:
    """The same members always give the same bytes, for no member carries a date."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def unzip_members(content: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            _check_entries(entries)
            members = {}
            for entry in entries:
                if not entry.is_dir():
                    with archive.open(entry) as member:
                        members[entry.filename] = member.read(entry.file_size)
            return members
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
        OverflowError,
    ) as error:
        raise DamagedError("it is cut short, corrupted, or not a zip file") from error


def _check_entries(entries: list[zipfile.ZipInfo]) -> None:
    if len(entries) > MOST_MEMBERS:
        raise DamagedError(f"it has {len(entries)} members, and the limit is {MOST_MEMBERS}")
    if sum(entry.file_size for entry in entries) > MOST_BYTES:
        raise DamagedError(f"it would unpack to more than the limit of {MOST_BYTES // 10**6} MB")
    if len({entry.filename for entry in entries}) < len(entries):
        raise DamagedError("it has two members of the same name")
    for entry in entries:
        if not _PLAIN_NAME.fullmatch(entry.filename.removesuffix("/")):
            raise DamagedError(f"the path {entry.filename!r} is not a plain name inside its folder")
        # Python can't bound the output of the other methods.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DamagedError(f"{entry.filename} is not compressed with deflate")


def encode_array(array: Array) -> bytes:
    content = io.BytesIO()
    np.lib.format.write_array(content, np.asarray(array, order="C"), version=(1, 0), allow_pickle=False)
    return content.getvalue()


def decode_array(content: bytes, name: str) -> Array:
    stream = io.BytesIO(content)
    try:
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    except Exception as error:  # NumPy's header parser lets the tokenizer's errors through.
        raise DamagedError(f"{name} is not an array") from error
    data = stream.read()
    if (
        fortran
        or dtype.kind not in "fiub"
        or min(shape, default=0) < 0
        or math.prod(shape) * dtype.itemsize != len(data)
    ):
        raise DamagedError(f"{name} is not a plain array of numbers")
    array = np.frombuffer(data, dtype).reshape(shape).copy()
    if not np.isfinite(array).all():
        raise DamagedError(f"{name} holds values that are not finite")
    return array
