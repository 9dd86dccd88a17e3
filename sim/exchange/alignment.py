"""Counting bit errors in frames that may start anywhere in what was sent, skip some, or loop."""

import numpy as np
from numpy.typing import NDArray

from sim.exchange.sent_bits import SentBits
from sim.files.recordings.sample_files import CHUNK_BYTES

_MIN_MATCH_BITS = 64  # fewer could match the wrong place by chance
_SUSPECT_BER = 0.25  # a share of wrong bits at which a frame may be another one
# Thresholds on `_significance`: chance passes one of x with a probability of at most exp(-x).
_MATCHED = 12  # for taking the frames so far as those that were sent
_LOOPED = 6  # for taking the sender to repeat its frames
_JUMPED = 8  # for a new position, beyond the old one's significance and the number of positions
# After some failed searches, the pause between searches grows exponentially, up to a limit.
_FREE_FAILURES, _BACKOFF, _MAX_BACKOFF_STEPS = 8, 1.3, 50
_WHOLE_FRAME = 0.98  # a gap this long, in frames, has room for one despite errors in timing


def _differences(a: NDArray, b: NDArray) -> NDArray[np.int64]:
    return np.bitwise_count(a ^ b).sum(axis=-1, dtype=np.int64)


def _significance(errors: float, bits: int) -> float:
    """The Chernoff bound on -ln of the probability that unrelated bits have so few errors."""
    share = min(max(errors / bits, 1e-12), 0.5)
    return float(bits * (share * np.log(2 * share) + (1 - share) * np.log(2 - 2 * share)))


class Alignment:
    """Matches each decoded frame to a sent one, by a heuristic of our own, and counts the errors.

    A frame's time predicts its number. The sent frames are searched only if that prediction fails.
    The numbers go on rising through each loop of the sender. Frames beyond the first loop count
    only once they are found to repeat it.
    """

    def __init__(self, sent: SentBits, bits: int) -> None:
        self.sent, self.bits, self.group = sent, bits, -(-_MIN_MATCH_BITS // bits)
        self.errors = self.compared = self.missed = 0
        self.next, self.loops, self.matched = 0, False, False
        self.last: tuple[int, float] | None = None
        """The number and the time of the last frame that was compared."""
        self.failures = self.searches_to_skip = 0

    def add(self, bits: NDArray[np.uint8], times: NDArray, steps: NDArray) -> None:
        """Frames (frames, blocks, bits) at `times`, in frames' lengths.

        `steps` are how many frames each comes after the one before, or 0 after a break.
        """
        rows = np.packbits(bits, axis=2).reshape(len(bits), -1)
        ahead = np.cumsum(np.maximum(steps, 1)) - 1
        numbers, errors = self.next + ahead, np.zeros(len(rows), np.int64)
        done = 0
        while done < len(rows):
            errors[done:] = self._errors(rows[done:], numbers[done:])
            for i in (done + np.flatnonzero(errors[done:] > _SUSPECT_BER * self.bits)).tolist():
                if (number := self._true_number(rows[i:], numbers[i:], errors[i:])) is not None:
                    numbers[i:] += number - numbers[i]
                    errors[i], done = self._errors(rows[i:][:1], numbers[i:][:1])[0], i + 1
                    break
            else:
                done = len(rows)
            self.matched |= _significance(errors[:done].sum(), done * self.bits) > _MATCHED
        self.next = int(numbers[-1]) + 1
        self._count(numbers, errors, times)

    def _errors(self, rows: NDArray, numbers: NDArray) -> NDArray:
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        sent = [self.sent.rows(int(run[0]), len(run)) for run in runs]
        return _differences(rows, np.concatenate(sent))

    def _true_number(self, rows: NDArray, numbers: NDArray, errors: NDArray) -> int | None:
        """The first frame's true number, if it is clearly another."""
        following = errors[1 : 1 + self.group]
        if len(following) == self.group and following.mean() < _SUSPECT_BER * self.bits / 2:
            return None  # only this frame is bad
        # A search reads all the sent bits, so a wrong file must not start one for each frame.
        if self.searches_to_skip:
            self.searches_to_skip -= 1
            return None
        total, unbroken = self.sent.frames, np.sum(numbers - numbers[0] == np.arange(len(numbers)))
        for count in dict.fromkeys(
            min(size, int(unbroken)) for size in (self.group, 4 * self.group)
        ):
            place, wrong = self._search(rows[:count])
            current = _significance(errors[:count].sum(), count * self.bits)
            threshold = current + np.log(total) + _JUMPED
            if _significance(wrong, count * self.bits) > threshold:
                self.failures = 0
                if self.last is None and not self.matched and numbers[0] < self.group:
                    return place - total if total - place <= count // 2 else place
                near = int(numbers[0]) - total // 2
                return near + (place - near) % total
        self.failures += 1
        steps = min(self.failures - _FREE_FAILURES, _MAX_BACKOFF_STEPS)
        self.searches_to_skip = int(_BACKOFF**steps)
        return None

    def _search(self, rows: NDArray) -> tuple[int, int]:
        """Where these frames fit best, and their errors there."""
        step, best = CHUNK_BYTES // self.sent.width + 1, (2**62, 0)
        for first in range(0, self.sent.frames, step):
            count = min(step, self.sent.frames - first)
            sent = self.sent.rows(first, count + len(rows))
            wrong = np.sum([_differences(sent[i : i + count], r) for i, r in enumerate(rows)], 0)
            best = min(best, (int(wrong.min()), first + int(wrong.argmin())))
        return best[1], best[0]

    def _count(self, numbers: NDArray, errors: NDArray, times: NDArray) -> None:
        total = self.sent.frames
        passes = numbers // total
        if not self.loops and (others := errors[passes != 0]).size:
            self.loops = _significance(others.sum(), others.size * self.bits) > _LOOPED
        kept = (passes == 0) | self.loops
        if not kept.any():
            return
        numbers, times = numbers[kept], times[kept]
        self.errors += int(errors[kept].sum())
        self.compared += len(numbers)
        before, then = self.last or (-1, -1.0)
        self.missed += self._lost(np.diff(np.r_[before, numbers]), np.diff(np.r_[then, times]))
        self.last = int(numbers[-1]), float(times[-1])

    def _lost(self, jumps: NDArray, waits: NDArray) -> int:
        lost = np.where(jumps >= 0, np.maximum(jumps - 1, 0), (jumps - 1) % self.sent.frames)
        if self.last is None:  # frames before the first count only if the recording had room
            lost[0] = min((jumps[0] - 1) % self.sent.frames, max(int(waits[0] - _WHOLE_FRAME), 0))
        return int(lost.sum())

    def finish(self, end: float) -> None:
        """Count the frames missed after the last one, in a recording that ends at time `end`."""
        if self.last:
            number, time = self.last
            room = max(int(end - time - _WHOLE_FRAME), 0)
            self.missed += min(-(number + 1) % self.sent.frames, room)
