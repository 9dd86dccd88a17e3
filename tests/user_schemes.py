"""A scheme as a user writes one."""

import numpy as np
from scipy.special import erfc

SOURCE = """
import numpy as np

class Qpsk:
    def __init__(self, grid, Gain=1):
        self.tones, self.bits, self.gain = grid.tones, 2 * len(grid.tones), Gain

    def transmit(self, bits):
        return self.gain * ((1 - 2 * bits[:, ::2]) + 1j * (1 - 2 * bits[:, 1::2]))

    def receive(self, values, gains, noise):
        return (values * gains.conj()).view(float) < 0
"""
exec(SOURCE, names := {"__name__": "__main__"})  # as a notebook would define it
Qpsk = names["Qpsk"]
QPSK_AT_4_DB = 0.5 * erfc(10**0.2)


def own(source, **options):
    return {"name": "Mine", "type": "python", "source": source, "options": options}


class SoftQpsk(Qpsk):
    def soft_bits(self, values, gains, noise):
        return 4 * (values * gains.conj()).view(float) / noise


class BestOfFour:
    """Selected mapping of 16-QAM, whose index takes two tones. One wrong bit may change it."""

    def __init__(self, grid):
        self.grid, self.tones, self.bits = grid, grid.tones, 4 * (len(grid.tones) - 2)
        self.turns = 1j ** np.random.default_rng(0).integers(4, size=(4, len(grid.tones)))
        self.turns[:, :2] = 1j ** np.arange(4)[:, None]

    def transmit(self, bits):
        levels = (1 - 2 * bits[:, ::2]) * (1 + 2 * bits[:, 1::2])
        plain = np.c_[np.full((len(bits), 2), 4), levels[:, ::2] + 1j * levels[:, 1::2]]
        candidates = plain[:, None] * self.turns
        peaks = np.abs(np.fft.ifft(candidates, self.grid.fft_size)).max(axis=2)
        return candidates[np.arange(len(bits)), peaks.argmin(axis=1)]

    def soft_bits(self, values, gains, noise):
        matched = values * gains.conj()
        turns = self.turns[(matched[:, :2] @ self.turns[:, :2].conj().T).real.argmax(axis=1)]
        parts = np.ascontiguousarray((matched * turns.conj())[:, 2:]).view(float)
        powers = np.abs(gains[:, 2:]).repeat(2, axis=1) ** 2
        return np.stack([parts, 2 * powers - np.abs(parts)], axis=2).reshape(-1, self.bits) * (
            4 / noise
        )

    def receive(self, values, gains, noise):
        return self.soft_bits(values, gains, noise) < 0
