"""Finds lost and damaged samples, since a Cyton's packets have a counter and no checksum.

The prediction that finds a flipped bit is blind to 50 and 60 Hz, so hum hides nothing. It needs the next 11 samples. To
add no delay, the newest wait for those only if they jump by over 500 uV, or are three times as far from their
prediction as those before. A smaller spike may be passed on first.
"""

import numpy as np

from velle_device.sources.cyton_wire import N_COUNTS, Counts
from velle_shared.core.stage import Array

# Bit 11 is worth 46 uV. Smaller flips are no larger than the EEG itself.
_LEAST_UV = 35.0
# How far the spike must stand above all that it leaves unexplained nearby. At 5, with 5 samples after it, the
# start of one simulated clench in 70 was taken for a flip, and so silenced.
_STANDS_OUT = 7.0
# And above the change of level across it, for the edge of a step looks much the same through these taps.
_RETURNS = 2.5
_REACH = 3
_BEFORE, _AFTER = 32, 8
_LOOKS_AHEAD = _AFTER + _REACH
_HISTORY = _BEFORE + _REACH + _LOOKS_AHEAD
# The newest samples can't be judged yet. They are passed on, to add no delay, unless they jump this far, or leave
# this many times as much unexplained as those before them.
_WAIT_UV = 500.0
_WAIT_TIMES = 3.0


class CounterWatch:
    """Puts a NaN in the place of each sample that the counter skips.

    The counter has no checksum either, and one wrong count would read as a whole turn of lost samples. So a jump
    is believed only when the next sample follows on from it. Otherwise that one sample is dropped.
    """

    def __init__(self, step: int) -> None:
        self._step = step
        self._in_turn = list(range(N_COUNTS)) * 2
        self._expected: int | None = None
        self._doubted: tuple[Array, Counts] | None = None

    def process(self, samples_uv: Array, counts: Counts) -> Array:
        if self._doubted is not None:
            samples_uv, counts = np.hstack([self._doubted[0], samples_uv]), np.hstack([self._doubted[1], counts])
            self._doubted = None
        kept, places, n_places = [], [], 0
        listed = counts.tolist()
        end = (self._expected or 0) + self._step * len(listed)
        if self._expected is not None and listed == self._in_turn[self._expected : end : self._step]:
            self._expected = end % N_COUNTS
            return samples_uv
        for index, count in enumerate(listed):
            following = (count + self._step) % N_COUNTS
            if count != self._expected:
                if index + 1 == len(listed):
                    self._doubted = samples_uv[:, index:], counts[index:]
                    break
                if listed[index + 1] != following:
                    continue
                if self._expected is not None:
                    n_places += (count - self._expected) % N_COUNTS // self._step
            kept.append(index)
            places.append(n_places)
            n_places += 1
            self._expected = following
        if n_places == len(kept) == len(listed):
            return samples_uv
        placed_uv = np.full((len(samples_uv), n_places), np.nan)
        placed_uv[:, places] = samples_uv[:, kept]
        return placed_uv


class FlipWatch:
    """Finds the one-sample spike that a flipped bit makes, and makes that sample NaN.

    A seven-tap filter with zeros at 0, 50 and 60 Hz leaves what a sample's neighbours can't explain. A flipped bit
    leaves a copy of those taps there, and nothing else. Muscle and blinks leave other shapes. Where a small spike has
    been passed on already, a later sample marks the loss. tools/bench_flips.py measures the constants.
    """

    def __init__(self, n_channels: int, rate_hz: float) -> None:
        notch = np.poly(np.exp(2j * np.pi * np.array([50, -50, 60, -60]) / rate_hz)).real
        taps = np.convolve(notch, [1, -2, 1])
        self._taps = taps / taps[_REACH]
        self._shift_taps = np.r_[-notch, 0, notch] / notch.sum()
        self._recent_uv: Array = np.full((n_channels, _HISTORY), np.nan)
        self._n_waiting = 0

    def process(self, samples_uv: Array) -> Array:
        if not samples_uv.shape[1]:
            return samples_uv
        signal_uv = np.concatenate([self._recent_uv, samples_uv], axis=1)
        first = _HISTORY - self._n_waiting
        odd_uv = np.correlate(signal_uv.ravel(), self._taps, "same").reshape(signal_uv.shape)
        if not self._n_waiting and _is_calm(odd_uv):
            self._recent_uv = signal_uv[:, -_HISTORY:]
            return samples_uv
        passed_uv = signal_uv[:, first:].copy()
        for column in self._mend(signal_uv, odd_uv):
            passed_uv[:, max(column - first, 0)] = np.nan
        self._recent_uv, self._n_waiting = signal_uv[:, -_HISTORY:], 0
        jumps = abs(signal_uv[:, -_LOOKS_AHEAD:] - signal_uv[:, -_LOOKS_AHEAD - 1 : -1]) > _WAIT_UV
        sizes_uv = abs(odd_uv[:, _REACH - _HISTORY : -_REACH])
        newest_uv, usual_uv = (np.fmax.reduce(part, 1) for part in (sizes_uv[:, -_AFTER:], sizes_uv[:, :-_LOOKS_AHEAD]))
        if not (jumps.any() or (newest_uv > _WAIT_TIMES * usual_uv).any()):
            return passed_uv
        n_passed = max(passed_uv.shape[1] - _LOOKS_AHEAD, 0)
        self._n_waiting = passed_uv.shape[1] - n_passed
        self._recent_uv[:, -self._n_waiting :] = passed_uv[:, n_passed:]
        return passed_uv[:, :n_passed]

    def _mend(self, signal_uv: Array, odd_uv: Array) -> list[int]:
        """Gives the columns of the spikes that can now be judged, and takes them out, so that they hide no others."""
        start, end = _BEFORE + _REACH, signal_uv.shape[1] - _LOOKS_AHEAD
        sizes_uv = abs(odd_uv[:, start:end])
        if not (sizes_uv > _LEAST_UV).any():
            return []
        # A quick first sieve, for a clenched jaw makes every sample a suspect.
        beside_uv = np.fmax(abs(odd_uv[:, start - 4 : end - 4]), abs(odd_uv[:, start + 4 : end + 4]))
        columns = []
        for row, column in np.argwhere(sizes_uv > np.fmax(_STANDS_OUT * beside_uv, _LEAST_UV)) + np.array([0, start]):
            spike_uv = odd_uv[row, column]
            left_uv = odd_uv[row, column - _BEFORE : column + _AFTER + 1].copy()
            left_uv[_BEFORE - _REACH : _BEFORE + _REACH + 1] -= spike_uv * self._taps
            shift_uv = signal_uv[row, column - 5 : column + 6] @ self._shift_taps
            # A lost packet further back leaves enough to compare with. Right beside one, only a huge spike counts.
            earlier_uv = np.fmax.reduce(abs(left_uv[: _BEFORE - _REACH]))
            bars_uv = np.r_[_STANDS_OUT * abs(np.r_[earlier_uv, left_uv[_BEFORE - _REACH :]]), _RETURNS * abs(shift_uv)]
            if abs(spike_uv) > max(np.nan_to_num(bars_uv, nan=_WAIT_UV).max(), _LEAST_UV):
                signal_uv[row, column] -= spike_uv
                odd_uv[row, column - _BEFORE : column + _AFTER + 1] = left_uv
                columns.append(int(column))
        return columns


def _is_calm(odd_uv: Array) -> bool:
    """Whether there is nothing to mend and nothing to wait for, which is found at a fraction of the cost."""
    end = odd_uv.shape[1] - _REACH
    starts = (_REACH, end + 2 * _REACH - _HISTORY, end - _LOOKS_AHEAD, end - _AFTER, end)
    return all(
        earlier + usual + between + newest >= 0  # No NaN.
        and max(earlier, usual, between, newest) <= _LEAST_UV
        and newest <= _WAIT_TIMES * usual
        for earlier, usual, between, newest, _ in np.maximum.reduceat(abs(odd_uv), starts, axis=1).tolist()
    )
