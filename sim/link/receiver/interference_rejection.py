"""What a receiver can do about an interferer that it knows.

Each tone is shrunk along the interferer's direction, until that is no worse than any other. With
one antenna this weights the tones. With more, maximum-ratio combining after it is the optimum
combining of Winters, 1984: it steers a null towards the interferer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles
from sim.link.disturbance import Disturbance, PerTone
from sim.link.receiver.combining import along_interferer
from sim.link.receiver.noise_weighting import NoiseModel, code_distortion
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step


class KnownInterferer(NamedTuple):
    """What a synchroniser, which works on rows, is told of an interferer besides its power."""

    directions: NDArray
    """Its phase factor, as (frames, antennas)."""
    floor: PerTone
    """The power of the noise and the leakage."""

    def along(self, x: NDArray) -> NDArray:
        """As `along_interferer` does for tiles, but for values (frames, antennas, ..., tones)."""
        directions = np.expand_dims(self.directions, tuple(range(2, x.ndim)))
        return directions * (x * directions.conj()).mean(axis=1, keepdims=True)

    def shrunk(self, x: NDArray, scale: NDArray) -> NDArray:
        """For values (frames, antennas, symbols, tones), and a scale (frames, tones)."""
        along = self.along(x)
        return (x - along) + along * scale[:, None, None].astype(np.float32)


def rejection_scale(
    scheme: Scheme, disturbance: Disturbance, clean: PerTone, jammed: PerTone
) -> NDArray:
    """What brings the power `jammed`, in the interferer's direction, down to `clean`."""
    rest = code_distortion(scheme, disturbance)
    return np.sqrt((clean + rest) / (jammed + rest))


class RejectInterferer(Step):
    """By the powers that the link's stages declare."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, assumed = model, model.assumptions
        # What is left has the power of all the rest: leakage, an estimate's error and distortion.
        # In revision 2, the weighting that follows counts a code's distortion too.
        distorted_code = assumed.distortion and model.scheme.code
        self.revision = 2 if distorted_code else int(bool(assumed.leakage or model.estimate))

    def __call__(self, batch: FrameBatch) -> None:
        total, model = batch.disturbance, self.model
        clean, clean_gain = model(batch)
        jammed, jammed_gain = model(batch, batch.antennas * total.interference)
        scale = rejection_scale(model.scheme, total, clean, jammed)
        scale = scale * np.sqrt(jammed_gain / clean_gain)
        _shrink(batch, scale[..., None, None].astype(np.float32), model.frame.symbols)


class RejectAfterPreamble(Step):
    """By the scale that the synchroniser found for each frame."""

    def __init__(self, frame_symbols: int) -> None:
        self.symbols = frame_symbols

    def __call__(self, batch: FrameBatch) -> None:
        assert batch.estimated_disturbance is not None
        _shrink(batch, batch.estimated_disturbance.interferer_scale, self.symbols)


def _shrink(batch: FrameBatch, scale: NDArray, symbols: int) -> None:
    def shrunk(x: Tiles) -> Tiles:
        along = along_interferer(x, batch)
        frames = along.reshape(batch.antennas, -1, symbols, *x.shape[1:])
        return (x - along) + (frames * scale).reshape(x.shape)

    batch.signal, batch.gains = shrunk(batch.signal), shrunk(batch.stated_gains())
