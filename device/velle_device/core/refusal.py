"""A refusal that a carer may meet, which the console gives in their language and their words."""

from collections.abc import Iterator
from contextlib import contextmanager

from msgspec import Struct

from velle_shared.core.errors import VelleError


class Reason(Struct, frozen=True):
    """An English text as the console's catalogue has it, and what stands for each `{name}` in it."""

    text: str
    values: dict[str, str | int] = {}


class Refusal(VelleError):  # noqa: N818
    """Give `text` as a literal, for `tools/console_texts.py` to collect. A terminal gets the `detail`, or else it."""

    def __init__(self, text: str, detail: str = "", /, **values: str | int) -> None:
        self.reason = Reason(text, values)
        super().__init__(detail or text.format(**values))


@contextmanager
def refusing(text: str, /, **values: str | int) -> Iterator[None]:
    """Adds a carer's words to whatever is refused within, unless that has its own."""
    try:
        yield
    except Refusal:
        raise
    except VelleError as error:
        raise Refusal(text, str(error), **values) from error


def reason_of(error: BaseException) -> Reason | None:
    return error.reason if isinstance(error, Refusal) else None


class FlickerOffError(Refusal):
    """Something would have flashed that no carer has allowed."""

    def __init__(self) -> None:
        super().__init__("Flicker is off. Read the warning under Settings, and turn it on there.")
