"""The zip file around a bundle, and the plain arrays in it. Nothing is unpacked to disk or unpickled."""

import io
import math
import re
import zipfile
from collections.abc import Mapping

import numpy as np

from velle_shared.bundle.manifest import DamagedError
from velle_shared.core.archives import Archive, ArchiveError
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
    """Each file's bytes by its name. Raises `DamagedError` past a limit, or for a name that is not plain."""
    try:
        archive = Archive(io.BytesIO(content), MOST_MEMBERS, MOST_BYTES)
        _check_names(archive.members)
        return {entry.filename: archive.read(entry, MOST_BYTES) for entry in archive.members if not entry.is_dir()}
    except ArchiveError as error:
        raise DamagedError(str(error)) from error


def _check_names(entries: list[zipfile.ZipInfo]) -> None:
    if len({entry.filename for entry in entries}) < len(entries):
        raise DamagedError("it has two members of the same name")
    for entry in entries:
        if not _PLAIN_NAME.fullmatch(entry.filename.removesuffix("/")):
            raise DamagedError(f"the path {entry.filename!r} is not a plain name inside its folder")


def encode_array(array: Array) -> bytes:
    """In version 1.0 of NumPy's `.npy` format."""
    content = io.BytesIO()
    np.lib.format.write_array(content, np.asarray(array, order="C"), version=(1, 0), allow_pickle=False)
    return content.getvalue()


def decode_array(content: bytes, name: str) -> Array:
    """Takes only finite numbers, in as many bytes as the header says. `name` is for the error."""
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
