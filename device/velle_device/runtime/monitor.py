"""Watches every pin, with or without a model, steadily enough for a person to read."""

from collections import Counter, deque

from velle_shared.core.stage import STEPS_PER_S, Array
from velle_shared.quality.watch import RAIL_UV, Fault, QualityWatch

_LOSS_STEPS = 10 * STEPS_PER_S


class Monitor:
    """Tells what the radio loses from what is wrong with an electrode. A gap that was bridged is no fault."""

    def __init__(self, n_channels: int, rate_hz: float, rail_uv: float = RAIL_UV) -> None:
        self._n_channels = n_channels
        self.watch = QualityWatch(n_channels, rate_hz, rail_uv)
        self._recent: deque[dict[int, Fault]] = deque(maxlen=STEPS_PER_S)
        self._lost_shares: deque[float] = deque([0.0], maxlen=_LOSS_STEPS)
        self.faults: dict[int, Fault] = {}
        """The commonest fault of each row that has had one in the last second."""

    def process(self, step_uv: Array) -> None:
        self._recent.append(self.watch.process(step_uv))
        self._lost_shares.append(self.watch.n_lost / step_uv.shape[1])
        if self._recent[-1] != self.faults or self._recent[0] != self.faults:
            counts = Counter(pair for faults in self._recent for pair in faults.items())
            self.faults = dict(sorted(counts, key=counts.__getitem__))

    @property
    def bridged_uv(self) -> Array:
        """The latest step, with NaN only where a gap could not be bridged."""
        return self.watch.bridged_uv

    @property
    def lost_share(self) -> float:
        """Of the last ten seconds' samples, bridged or not."""
        return sum(self._lost_shares) / len(self._lost_shares)

    @property
    def radio_fault(self) -> bool:
        """In the last second, more was lost on every pin at once than could be bridged."""
        return any(map(self._is_dropout, self._recent))

    @property
    def electrode_faults(self) -> dict[int, Fault]:
        """The latest fault of each row in the last second, without those that are the radio's."""
        return {row: fault for faults in self._recent if not self._is_dropout(faults) for row, fault in faults.items()}

    def _is_dropout(self, faults: dict[int, Fault]) -> bool:
        return list(faults.values()).count(Fault.GAP) == self._n_channels
