"""A file that a carer edits, by hand or in the console, and the last good copy that stands in for it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from velle_device.storage.home import LAST_GOOD_FOLDER, make_folder, read_if_there, remember
from velle_device.storage.toml_file import MOST_BYTES
from velle_shared.core.digest import sha256_hex
from velle_shared.core.files import write_atomic


@dataclass(frozen=True)
class EditedFile:
    """`name` in the home folder, or a `named` file that is used in its place and has a copy of its own."""

    home: Path
    name: str
    named: Path | None = None

    @property
    def path(self) -> Path:
        return self.named or self.home / self.name

    @property
    def last_good(self) -> Path:
        """Release 0.2 kept one copy, whichever file it was of."""
        return self._copy if os.path.lexists(self._copy) else self.home / LAST_GOOD_FOLDER / self.name

    @property
    def is_gone(self) -> bool:
        """It was there at a good run, and has been deleted since."""
        return not (self.named or os.path.lexists(self.path)) and self._has_own_copy()

    @property
    def is_cut(self) -> bool:
        """What is left of a file that was cut short may well be valid, so it is told by its last good copy."""
        content = read_if_there(self.path, MOST_BYTES)
        if not content:
            return content == b""
        good = (read_if_there(self._copy, MOST_BYTES) or b"") if not self.named or self._has_own_copy() else b""
        rest = good[len(content) :].splitlines() if good.startswith(content) else []
        return any(line.strip() and not line.lstrip().startswith(b"#") for line in rest)

    def loss(self) -> str | None:
        """What has become of a file that opens, or seems not to be needed, and yet is not as it was."""
        if self.is_gone:
            return (
                f"{self.path} is gone, so its last good copy is used. "
                f"Save it again in the console, or to do without it, delete {self._copy} too."
            )
        if self.is_cut:
            return f"{self.path} is empty or was cut short. If it is as you meant it, end it with the line `# end`."
        return None

    def version(self) -> str:
        """It differs whenever what is read differs. An edit names the version that it was made from."""
        content = read_if_there(self.last_good if self.is_gone else self.path, MOST_BYTES + 1)
        return sha256_hex(content or b"")[:16]

    def keep_as_good(self, content: bytes | None = None) -> None:
        """Copies the file, or keeps `content` for it. It makes no home folder, for a replay needs none."""
        if os.path.isdir(self.home) and (content := content or read_if_there(self.path, MOST_BYTES)):  # noqa: PTH112
            remember(self._copy, content)
            remember(self._origin, self._origin_note)

    def write(self, content: bytes, keep_damaged: bool = False) -> None:
        """Replaces the file, through any link to it. A good one that follows is for the caller to keep."""
        make_folder(self.path.parent)
        target = self.path.resolve()
        if keep_damaged and (former := read_if_there(target, MOST_BYTES + 1)):
            write_atomic(target.with_name(f"{target.name}.damaged"), former)
        write_atomic(target, content)

    def remove(self) -> None:
        """On purpose, so that nothing stands in for it."""
        for path in (self._origin, self._copy, self.path):
            with suppress(FileNotFoundError):
                path.unlink()

    @property
    def _copy(self) -> Path:
        return self.home / LAST_GOOD_FOLDER / (f"named-{self.name}" if self.named else self.name)

    @property
    def _origin(self) -> Path:
        """Says which file the copy is of."""
        return self._copy.with_suffix(".origin")

    @property
    def _origin_note(self) -> bytes:
        return os.fsencode(self.named.absolute() if self.named else self.name) + b"\n"

    def _has_own_copy(self) -> bool:
        return os.path.lexists(self._copy) and read_if_there(self._origin, 10_000) == self._origin_note
