"""How much aliasing lifts the measured spectrum of OFDM without a window.

Such a signal jumps between symbols, so each tone's sidelobes fall only as 1/f². Sampled over a
span of M tones they fold back, and fall as 1/sin²(πf/M) instead.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sim.core.limits import MAX_OVERSAMPLING, MAX_SAMPLES
from sim.link.ofdm.grid import Grid
from sim.measure.spectrum import SpectrumSettings

# The margin decides pass or fail, so it is held more tightly.
_TOLERATED_DB = {"the mask margin": 0.25, "the ACLR": 1.0}


def aliasing_warnings(settings: SpectrumSettings, grid: Grid) -> Iterator[str]:
    """Yield a warning for each figure whose bias exceeds its tolerance."""
    if grid.window:
        return
    low, high = settings.bands(grid)[2]
    places = {"the ACLR": np.linspace(low, high, 32)}
    if settings.emission_points:
        end = settings.emission_points[-1][0] * 1e6 / grid.spacing_for("emission_mask")
        places["the mask margin"] = np.array([end])
    max_oversampling = min(MAX_OVERSAMPLING, MAX_SAMPLES // grid.fft_size)
    for figure, offsets in places.items():
        bias, limit = _bias_db(grid, offsets, settings.oversampling), _TOLERATED_DB[figure]
        if bias > limit:
            trials = (
                n for n in (4, 8, 16, 32, 64) if settings.oversampling < n <= max_oversampling
            )
            enough = next((n for n in trials if _bias_db(grid, offsets, n) <= limit), None)
            fix = f"oversampling = {enough} in [spectrum], or " if enough else ""
            yield (
                f"with window = 0, aliasing at oversampling = {settings.oversampling} lowers "
                f"{figure} by up to about {bias:.1f} dB: set {fix}a window in [grid]"
            )


def _bias_db(grid: Grid, offsets: NDArray, oversampling: int) -> float:
    """The ratio of aliased to true sidelobe power, summed over `offsets` in tones."""
    frequencies = (offsets[:, None] - grid.tones) / grid.samples(oversampling)
    true = 1 / (frequencies**2 + 1e-18)
    aliased = true / np.maximum(np.sinc(frequencies) ** 2, 1e-6)
    return float(10 * np.log10(aliased.sum() / true.sum()))
