"""Decides which electrodes a model goes on without, and when each is taken back."""

from collections.abc import Collection

from velle_shared.stage import STEPS_PER_S

# Each change costs the wearer a moment, so an electrode must prove itself for longer each time that it fails.
_FIRST_WAIT_STEPS = 2 * STEPS_PER_S
_LONGEST_WAIT_STEPS = 32 * STEPS_PER_S
_FORGIVEN_STEPS = 60 * STEPS_PER_S


class ElectrodesOff:
    """Keeps a faulty electrode out until it has been good for a while, so that a loose one can't flicker."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._wait_steps: dict[int, int] = {}
        self._back_at: dict[int, int] = {}
        self.rows: tuple[int, ...] = ()

    def process(self, faulty: Collection[int], step: int) -> bool:
        """Whether enough electrodes are good at this step. If not, the fault is no one electrode's."""
        if len(faulty) > self.most:
            return False
        for row in faulty:
            if row not in self.rows:
                again = row in self._back_at and step - self._back_at[row] < _FORGIVEN_STEPS
                wait_steps = 2 * self._wait_steps[row] if again else _FIRST_WAIT_STEPS
                self._wait_steps[row] = min(wait_steps, _LONGEST_WAIT_STEPS)
            self._back_at[row] = step + self._wait_steps[row]
        waiting = [row for row in {*self.rows, *faulty} if self._back_at[row] > step]
        self.rows = tuple(sorted(waiting if len(waiting) <= self.most else faulty))
        return True
