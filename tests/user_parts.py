"""Stages and amplifiers as a user writes them."""

import numpy as np

BLANK_SOURCE = """
import numpy as np

class Blank:
    \"\"\"Empties the tones above DC in every symbol.\"\"\"

    def __init__(self, grid, oversampling=4):
        self.size, self.prefix = grid.fft_size * oversampling, grid.cyclic_prefix * oversampling

    def __call__(self, samples, rng):
        symbols = samples.reshape(-1, self.prefix + self.size)[:, self.prefix :]
        kept = np.fft.ifft(np.fft.fft(symbols) * (np.fft.fftfreq(self.size) < 0))
        return np.c_[kept[:, self.size - self.prefix :], kept].reshape(samples.shape)
"""
exec(BLANK_SOURCE, names := {"__name__": "__main__"})  # as a notebook would define it
Blank = names["Blank"]


class Idle:
    def __call__(self, samples, rng):
        return samples


class Gain:
    def __init__(self, gain):
        self.gain = gain

    def __call__(self, samples, rng):
        return samples * self.gain


class Hiss:
    def __init__(self, power):
        self.deviation = (power / 2) ** 0.5

    def __call__(self, samples, rng):
        return samples + self.deviation * rng.normal(size=(*samples.shape, 2)) @ [1, 1j]


class Limiter:
    def response(self, amplitude):
        return np.minimum(amplitude, 1)


def stage(source, at="transmitter", oversampling=4, **options):
    return {"source": source, "at": at, "oversampling": oversampling, "options": options}
