"""Finding a signal whose carrier is far off, or whose I and Q are swapped."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sim.core.progress import progress
from sim.exchange.recording_rate import Resampled
from sim.link.receiver.readers import Reader
from sim.link.receiver.sync.preamble_search import NEAR_TONES

_MOST_STEPS = 16  # to each side, of twice `NEAR_TONES`
_PROBE_FRAMES = 4  # so that one is whole, even if samples were lost among them
_PART = 2**18


def farthest_tones(source: Resampled) -> int:
    """How far `retuned` looks. Past half the sample rate, offsets only repeat."""
    half_rate = source.ratio * source.link.grid.fft_size / 2
    steps = min(_MOST_STEPS, int(np.ceil((half_rate - NEAR_TONES) / (2 * NEAR_TONES))))
    return NEAR_TONES * (2 * steps + 1)


def retuned(source: Resampled, reader_of: Callable[[Resampled], Reader]) -> Resampled | None:
    """The source as tuned so that frames decode in its strongest stretch, if any tuning does."""
    link = source.link
    count = _PROBE_FRAMES * link.frame.length * link.grid.length * source.oversampling
    first = _strongest(source, count)
    with progress("Searching for the carrier") as say:
        for trial in _trials(source):
            say(f"{trial.offset_tones:+g} tones")
            probe, reader = replace(trial, skip=first), reader_of(trial)
            batch = next(reader(probe.read, min(count, probe.samples)), None)
            if batch and batch.offsets is not None and reader.found_frames:
                offset = float(batch.offsets[batch.decided.snr_db.argmax()])
                return replace(trial, offset_tones=trial.offset_tones + offset)
    return None


def _trials(source: Resampled) -> Iterator[Resampled]:
    """The nearest offsets come first."""
    far = farthest_tones(source) - NEAR_TONES
    for step in sorted(range(-far, far + 1, 2 * NEAR_TONES), key=abs):
        for swapped in (source.swapped, not source.swapped):
            if step or swapped != source.swapped:
                yield replace(source, offset_tones=source.offset_tones + step, swapped=swapped)


def _strongest(source: Resampled, count: int) -> int:
    """Where in the recording the strongest `count` samples start, to a third of a frame."""
    recording, pieces = source.recording, 3 * _PROBE_FRAMES
    size = max(int(count * source.step / pieces), 1)
    part, powers = size * max(_PART // size, 1), []
    for start in range(source.skip, recording.samples - size + 1, part):
        length = min(part, (recording.samples - start) // size * size)
        powers.append(recording.checked(start, length).reshape(-1, size).var(axis=1, dtype=complex))
    if sum(map(len, powers)) <= pieces:
        return source.skip
    sums = np.convolve(np.concatenate(powers).real, np.ones(pieces), "valid")
    return source.skip + int(sums.argmax()) * size
