"""Watches every pin, with or without a model, steadily enough for a person to read."""

from collections import Counter, deque

from velle_shared.quality.watch import Fault, QualityWatch
from velle_shared.stage import STEPS_PER_S, Array


class Monitor:
    def __init__(self, n_channels: int, rate_hz: float) -> None:
        self._watch = QualityWatch(n_channels, rate_hz)
        self._recent: deque[dict[int, Fault]] = deque(maxlen=STEPS_PER_S)
        self.faults: dict[int, Fault] = {}
        """The commonest fault of each row that has had one in the last second."""

    def process(self, step_uv: Array) -> None:
        self._recent.append(self._watch.process(step_uv))
        if self._recent[-1] != self.faults or self._recent[0] != self.faults:
            counts = Counter(pair for faults in self._recent for pair in faults.items())
            self.faults = dict(sorted(counts, key=counts.__getitem__))
