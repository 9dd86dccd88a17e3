"""From several antennas to one."""

import numpy as np

from sim.core.jit import kernel
from sim.core.simd import LANES, conj, join, load, power, spread, sqrt, store
from sim.core.tiles import Tiles, multiply
from sim.link.stage import FrameBatch, Step


class CombineAntennas(Step):
    """Maximum-ratio combining (Brennan, 1959), scaled to leave the noise power as it was.

    The result holds all that the antennas tell of a tone, so ML decoding of it is still exact.
    """

    def __call__(self, batch: FrameBatch) -> None:
        parts = batch.by_antenna(batch.signal), batch.by_antenna(batch.stated_gains())
        batch.signal, batch.gains = _combine(*parts)
        batch.antennas = 1


def along_interferer(x: Tiles, batch: FrameBatch) -> Tiles:
    """The projection of the antennas' values on the direction from which an interferer arrives."""
    if batch.antennas == 1:
        return x
    assert batch.interferer_phases is not None
    parts, phases = batch.by_antenna(x), batch.interferer_phases
    phases = phases.repeat(parts.shape[1] // phases.shape[1], axis=1).repeat(x.shape[1], axis=2)
    along = sum(multiply(part, phase, True) for part, phase in zip(parts, phases, strict=True))
    return np.concatenate([multiply(along / batch.antennas, phase, False) for phase in phases])


@kernel
def _combine(received: Tiles, gains: Tiles) -> tuple[Tiles, Tiles]:
    antennas, tiles, tones = received.shape[:3]
    values = np.empty((tiles, tones, 2, LANES), np.float32)
    joint = np.empty((tiles, tones, 2, LANES), np.float32)
    for t in range(tiles):
        for k in range(tones):
            total, strength = spread(0j), spread(1e-30)
            for a in range(antennas):
                gain = load(gains, a, t, k)
                total += load(received, a, t, k) * conj(gain)
                strength += power(gain)
            store(values, t, k, total / sqrt(strength))
            store(joint, t, k, join(sqrt(strength), 0.0))
    return values, joint
