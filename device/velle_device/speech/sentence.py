"""The sentence being spelled, with every earlier state kept for undo."""

from velle_device.speech.board import MOST_CHARACTERS


class Sentence:
    def __init__(self) -> None:
        self._states = [""]

    @property
    def text(self) -> str:
        return self._states[-1]

    @property
    def partial_word(self) -> str:
        return self.text.rpartition(" ")[2]

    @property
    def last_word(self) -> str:
        """The word being spelled, or else the one just finished."""
        return self.text.rstrip().rpartition(" ")[2]

    def type(self, letters: str) -> None:
        self._become(self.text + letters)

    def clear(self) -> None:
        self._become("")

    def undo(self) -> bool:
        """Whether there was a change to take back."""
        if len(self._states) == 1:
            return False
        self._states.pop()
        return True

    def take(self) -> str:
        text = self.text.strip()
        self._states = [""]
        return text

    def _become(self, text: str) -> None:
        if text != self.text and len(text) <= MOST_CHARACTERS:
            self._states = [*self._states[-MOST_CHARACTERS:], text]
