"""Runs the file that the user named, and puts whatever their code raises into one line."""

import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from velle_shared.core.errors import VelleError, unknown

_LONGEST_REASON = 300


@dataclass(frozen=True)
class FileBuild:
    """A function of a file. It holds the text as it was read, so that every fold and every worker runs the same."""

    path: Path
    text: bytes
    function: str

    def __call__(self, input_shape: tuple[int, ...], n_classes: int) -> Any:
        build = self.build
        with _beside(self.path):
            return build(input_shape, n_classes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.text, self.function)

    @cached_property
    def build(self) -> Any:
        names = vars(_run_file(self.path, self.text))
        if self.function not in names:
            own = [
                name
                for name, value in names.items()
                if isinstance(value, FunctionType) and value.__module__ == names["__name__"]
            ]
            if own:
                raise unknown(f"function in {self.path.name} called", self.function, own)
            raise VelleError(f"{self.path.name} has no function. Define {self.function}(input_shape, n_classes) in it.")
        return names[self.function]


def read_build(given: str) -> FileBuild:
    """From `mine.py:build`."""
    file, _, function = given.rpartition(":")
    if not (file.endswith(".py") and function.isidentifier()):
        raise VelleError(
            f"{given!r} is not FILE.py:FUNCTION. Name your network's file and function, as in mine.py:build."
        )
    try:
        path = Path(file).expanduser().absolute()
        return FileBuild(path, path.read_bytes(), function)
    except (OSError, ValueError, RuntimeError) as error:
        raise VelleError(f"Can't read {file}: {getattr(error, 'strerror', error)}. Check the path.") from error


def _run_file(path: Path, text: bytes) -> ModuleType:
    # Keras stores the module of a layer's class in the bundle, so its name must not tell of the folder.
    module = ModuleType(f"velle_own_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with blaming(path.name, "can't be loaded", str(path)), _beside(path):
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def _beside(path: Path) -> Iterator[None]:
    """The file may import its neighbours. They come last, so that none takes the place of a library.

    They are forgotten afterwards, for another network's folder may have others of the same names.
    """
    known = set(sys.modules)
    sys.path.append(str(path.parent))
    try:
        yield
    finally:
        if str(path.parent) in sys.path:
            sys.path.remove(str(path.parent))
        new = set(sys.modules) - known
        neighbours = {name for name in new if _lies_in(path.parent, name)}
        for name in new:
            if name.partition(".")[0] in neighbours:
                del sys.modules[name]


def _lies_in(folder: Path, name: str) -> bool:
    module = vars(sys.modules[name]) if isinstance(sys.modules[name], ModuleType) else {}
    return module.get("__file__") == str(folder / f"{name}.py") or str(folder / name) in (module.get("__path__") or ())


@contextmanager
def blaming(label: str, failure: str, file: str) -> Iterator[None]:
    """Around the user's code, whose `file` has the line to point at. What it prints must not spoil `--json`."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except VelleError:
        raise
    except (Exception, SystemExit) as error:
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
        reason = str(error)
        if isinstance(error, SyntaxError) and error.filename == file:
            lines, reason = [error.lineno or 1], error.msg
        place = f" at line {lines[-1]}" if lines else ""
        raise VelleError(f"{label} {failure}{place}: {type(error).__name__}: {_one_line(reason)}.") from error


def _one_line(reason: str) -> str:
    """Keras's messages are pages long, with the cause in bold."""
    bold = re.findall(r"\x1b\[1m([^\x1b]*)\x1b\[0m", reason)
    plain = re.sub(r"\x1b\[\d*m", "", bold[0] if bold else reason).partition("Example:")[0]
    words = " ".join(plain.split()).rstrip(".") or "no reason given"
    return words if len(words) <= _LONGEST_REASON else f"{words[:_LONGEST_REASON]}.."
