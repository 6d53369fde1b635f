"""SHA-256 without OpenSSL, which `hashlib` loads: 3.6 MB of a running device's memory, for a few small files."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


def sha256_hex(content: bytes) -> str:
    """It takes a few milliseconds a megabyte. For a recording, `hashlib` is several times as fast."""
    return _sha256()(content).hexdigest()


@cache
def _sha256() -> Callable[[bytes], Any]:
    """CPython's own module, which was renamed in 3.12. The standard library's `random` chooses in the same way."""
    for name in ("_sha2", "_sha256"):
        try:
            return import_module(name).sha256
        except ImportError:
            continue
    return import_module("hashlib").sha256
