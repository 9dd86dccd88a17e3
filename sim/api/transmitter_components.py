"""The transmitter's other stages as objects on ordinary arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.api.amplifier_fit import FittedAmplifier
from sim.api.components import AmplifierComponent, checked_grid, seeded
from sim.core.array_checks import complex_rows, with_leading
from sim.core.errors import InputError, real, warn_user
from sim.core.key_docs import documents_keys
from sim.core.random import Stream
from sim.core.settings import AnySection, normalised, validate
from sim.core.simd import LANES
from sim.core.tiles import from_stream, mean_power, to_stream, to_tiles, whole_tiles
from sim.link.amplifiers.captured import CapturedSettings
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.rate_change import Streams
from sim.link.stage import CalibrationBatch, FrameBatch
from sim.link.transmitter.crest_reduction import CrestReduction
from sim.link.transmitter.iq_imbalance import IqImbalanceSettings
from sim.link.transmitter.phase_noise import PhaseNoiseSettings, PhaseProcess
from sim.link.transmitter.predistorter import (
    InversePredistorter,
    PolynomialPredistorter,
    Predistorter,
)
from sim.link.transmitter.settings import CrestReductionSettings, PredistorterSettings

_LEAST_TRAINING_SAMPLES = 4096


def _settings(model: type[AnySection], keys: dict[str, Any]) -> AnySection:
    if "oversampling" in keys:
        raise InputError("oversampling: a component works at the rate of its samples, so remove it")
    return validate(model, normalised(keys))


def _signal(samples: ArrayLike) -> tuple[NDArray[np.complex64], tuple[int, ...]]:
    """One row, as rows follow one another in time, and the shape to give back."""
    rows, leading = complex_rows("samples", samples, None)
    return rows.reshape(1, -1), (*leading, rows.shape[1])


class CrestReductionComponent:
    """Crest factor reduction. `sim.crest_reduction` makes one.

    Parameters
    ----------
    grid : Grid
        The grid of the symbols.
    settings : CrestReductionSettings
        The checked keys.

    Examples
    --------
    >>> crest_reduction(Grid("1..8"), clip_ratio_db=3)
    <crest reduction at 3 dB>
    """

    def __init__(self, grid: Grid, settings: CrestReductionSettings) -> None:
        self._grid, self._settings = grid, settings

    def __repr__(self) -> str:
        return f"<crest reduction at {self._settings.clip_ratio_db:g} dB>"

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """Cut the peaks of each symbol. The clip ratio refers to the mean power of them all.

        Parameters
        ----------
        samples : array_like, shape (..., oversampling × (fft_size + cyclic_prefix))
            What `grid.modulate` gives, at an oversampling of 2 or more.

        Returns
        -------
        ndarray of complex64, shape as given
            The symbols with lower peaks, at the same mean power.

        Examples
        --------
        >>> grid = Grid("-8..7", fft_size=32)
        >>> values = np.random.default_rng(1).choice([-1, 1], size=(100, 16))
        >>> samples = grid.modulate(values, oversampling=4)
        >>> power = abs(crest_reduction(grid, clip_ratio_db=3)(samples)) ** 2
        >>> bool(power.max() / power.mean() < 3)
        True
        """
        grid, frame = self._grid, FrameFormat()
        rows, leading, factor = grid.symbol_rows(samples, None)
        power = mean_power(rows[:, grid.cyclic_prefix * factor :]) if rows.size else 0
        if factor < 2 or not power:
            raise InputError(
                "samples must hold a signal, oversampled at least twice: "
                "use grid.modulate(values, oversampling=4)"
            )
        settings = self._settings.model_copy(update={"oversampling": factor})
        tiles, stream = to_tiles(whole_tiles(rows)), Stream("component")
        trial = CalibrationBatch(
            tiles, stream, len(tiles), sample_power=power, grid=grid, frame=frame, rate=factor
        )
        stage = CrestReduction(settings, grid, frame, factor).calibrate(trial)
        for message in stage.warnings:
            warn_user(message)
        stage(batch := FrameBatch(sent := to_stream(rows), stream, len(sent)))
        return with_leading(from_stream(batch.signal), leading)


@documents_keys(CrestReductionSettings, without={"oversampling"})
def crest_reduction(grid: Grid, **keys: Any) -> CrestReductionComponent:
    """Build crest factor reduction. Without `weights`, tones outside the mask stay 50 dB down.

    Parameters
    ----------
    grid : Grid
        The grid of the symbols. Its tones are the mask.
    **keys
        The keys of `[crest_reduction]`, which are listed below. `clip_ratio_db` is needed.

    Returns
    -------
    CrestReductionComponent
        Call it on samples.

    Examples
    --------
    >>> grid = Grid("1..8", fft_size=32)
    >>> values = np.random.default_rng(1).choice([-1, 1], size=(5, 8))
    >>> crest_reduction(grid, clip_ratio_db=3)(grid.modulate(values, oversampling=2)).shape
    (5, 72)
    """
    settings = _settings(CrestReductionSettings, keys)
    if settings.clip_ratio_db is None:
        raise InputError("clip_ratio_db is missing: add it, as only a run can search for one")
    return CrestReductionComponent(checked_grid(grid), settings)


class PredistorterComponent:
    """A predistorter that is set up for one amplifier and signal. `sim.predistorter` makes one.

    Parameters
    ----------
    stage : Predistorter
        The stage that a run would use.
    unit : float
        The amplitude that saturates the amplifier.

    Attributes
    ----------
    ceiling : float
        The highest output amplitude that it asks for, as a share of saturation.

    Examples
    --------
    >>> import sim
    >>> predistorter(sim.amplifier(type="rapp", output_backoff_db=6), [1], type="inverse").ceiling
    0.98
    """

    def __init__(self, stage: Predistorter, unit: float) -> None:
        self._stage, self._unit, self.ceiling = stage, np.float32(unit), stage.curve.ceiling

    def __repr__(self) -> str:
        return f"<predistorter {self._stage.settings.type}, up to {self.ceiling:.3g} of saturation>"

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """Give what the amplifier is to be fed.

        Parameters
        ----------
        samples : array_like, shape (..., samples)
            The wanted signal, at the scale and rate of the one that it was set up for. Rows follow
            one another in time, and the first sample follows the last.

        Returns
        -------
        ndarray of complex64, shape as given
            A magnitude of 1 saturates the amplifier. A fitted one keeps the captures' units.

        Examples
        --------
        >>> import sim
        >>> rapp = sim.amplifier(type="rapp", smoothness=1, output_backoff_db=4.437)  # 0.6
        >>> round(float(abs(predistorter(rapp, [1], type="inverse")([1])[0])), 2)  # 0.6/√(1 - 0.36)
        0.75
        """
        row, shape = _signal(samples)
        fed = self._stage.fed(row) * self._unit if row.size else row
        return fed.astype(np.complex64).reshape(shape)


@documents_keys(PredistorterSettings, without={"oversampling"})
def predistorter(
    amplifier: AmplifierComponent | FittedAmplifier, samples: ArrayLike, **keys: Any
) -> PredistorterComponent:
    """Set up a predistorter for an amplifier, on a signal like the one that it will get.

    Parameters
    ----------
    amplifier : AmplifierComponent or FittedAmplifier
        From `sim.amplifier`, whose back-off the predistorter then keeps. Or from
        `sim.fit_amplifier`: the highest of `samples` then meets the ceiling.
    samples : array_like, shape (..., samples)
        The oversampled signal, at the captures' rate for a captured amplifier. Rows follow one
        another in time. A polynomial needs at least 4,096 samples to learn on.
    **keys
        The keys of `[predistorter]`, which are listed below, and its `type`: "inverse" or
        "polynomial".

    Returns
    -------
    PredistorterComponent
        Call it on samples.

    Examples
    --------
    >>> import sim
    >>> x, tube = np.linspace(0.1, 1, 50), sim.amplifier(type="saleh", output_backoff_db=6)
    >>> gains = tube(predistorter(tube, x, type="inverse")(x)) / x
    >>> bool(np.allclose(gains, gains[0], rtol=1e-3))
    True
    """
    settings, (row, _) = _settings(PredistorterSettings, keys), _signal(samples)
    if not row.any():
        raise InputError("samples is empty or all zeros: a predistorter needs some signal power")
    if isinstance(amplifier, FittedAmplifier):
        linear = settings.type == "inverse"
        model: Any = CapturedSettings(model=amplifier.model, input_backoff_db=0, memory=not linear)
        peak, unit = float(np.abs(row).max()), amplifier.model.input_peak
    elif isinstance(amplifier, AmplifierComponent):
        model, peak, unit = amplifier.settings, None, 1.0
    else:
        raise InputError(f"amplifier = {amplifier!r}: pass a sim.amplifier or a sim.fit_amplifier")
    if settings.type == "inverse":
        stage: Predistorter = InversePredistorter(settings, model, 1).fitted(
            row, Streams(row), peak
        )
    elif row.size < _LEAST_TRAINING_SAMPLES:
        raise InputError(
            f"samples has {row.size} values: give {_LEAST_TRAINING_SAMPLES} or more to learn on"
        )
    else:
        streams = Streams(row[:, : row.size // LANES * LANES].reshape(LANES, -1))
        stage = PolynomialPredistorter(settings, model, 1, 1, None).fitted(row, streams, peak)
    for message in stage.warnings:
        warn_user(message)
    return PredistorterComponent(stage, unit)


class PhaseNoiseComponent:
    """An oscillator's phase noise. `sim.phase_noise` makes one.

    Parameters
    ----------
    process : PhaseProcess
        The phase at every sample.
    seed : int
        It decides where in that process the component starts.

    Examples
    --------
    >>> phase_noise(1e6, points=[[1e3, -90]])(np.ones((2, 8))).shape
    (2, 8)
    """

    def __init__(self, process: PhaseProcess, seed: int) -> None:
        self._process, self._start = process, process.random_starts(seeded(seed, "phase noise"))[:1]

    def __repr__(self) -> str:
        return f"<phase noise {self._process.settings.model_dump(exclude_defaults=True)}>"

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """Rotate each sample. Each call goes on where the last one ended.

        Parameters
        ----------
        samples : array_like, shape (..., samples)
            Rows follow one another in time.

        Returns
        -------
        ndarray of complex64, shape as given
            The samples with phase noise.

        Examples
        --------
        >>> noisy = phase_noise(1e6, points=[[1e3, -100]])(np.ones(100_000))
        >>> round(float(np.angle(noisy).std()), 3)  # √(1e-10 × 1e6)
        0.01
        """
        row, shape = _signal(samples)
        rotation = self._process.rotations(self._start, row.size)
        self._start = self._start + row.size
        return (row * rotation).astype(np.complex64).reshape(shape)


@documents_keys(PhaseNoiseSettings, without={"oversampling"})
def phase_noise(sample_rate_hz: float, seed: int = 1, **keys: Any) -> PhaseNoiseComponent:
    """Build an oscillator's phase noise.

    Parameters
    ----------
    sample_rate_hz : float
        The rate of the samples that it will get.
    seed : int
        The seed of its random numbers.
    **keys
        The keys of `[phase_noise]`, which are listed below.

    Returns
    -------
    PhaseNoiseComponent
        Call it on samples.

    Examples
    --------
    >>> phase_noise(122.88e6, model="TR 38.803", carrier_hz=28e9)
    <phase noise {'model': 'TR 38.803', 'carrier_hz': 28000000000.0}>
    """
    rate = real("sample_rate_hz", sample_rate_hz, 1e-6, 1e15)
    return PhaseNoiseComponent(PhaseProcess(_settings(PhaseNoiseSettings, keys), rate), seed)


class IqImbalanceComponent:
    """A modulator's IQ imbalance. `sim.iq_imbalance` makes one.

    Parameters
    ----------
    settings : IqImbalanceSettings
        The checked keys.

    Attributes
    ----------
    image_rejection_db : float
        A tone's power over that of its image.

    Examples
    --------
    >>> round(iq_imbalance(gain_db=0.5, phase_deg=3).image_rejection_db, 1)
    28.2
    """

    def __init__(self, settings: IqImbalanceSettings) -> None:
        self._signal, self._image = settings.gains
        self.image_rejection_db = float(20 * np.log10(self._signal / (abs(self._image) + 1e-30)))

    def __repr__(self) -> str:
        return f"<IQ imbalance with an image {self.image_rejection_db:.1f} dB down>"

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """Add the image.

        Parameters
        ----------
        samples : array_like, shape (..., samples)
            Any signal.

        Returns
        -------
        ndarray of complex64, shape as given
            The signal plus a share of its conjugate.

        Examples
        --------
        >>> i, q = iq_imbalance(gain_db=6.0206)([1, 1j])
        >>> round(float(abs(q / i)), 3)
        2.0
        """
        row, shape = _signal(samples)
        return (self._signal * row + self._image * row.conj()).astype(np.complex64).reshape(shape)


@documents_keys(IqImbalanceSettings)
def iq_imbalance(**keys: Any) -> IqImbalanceComponent:
    """Build a modulator's IQ imbalance.

    Parameters
    ----------
    **keys
        The keys of `[iq_imbalance]`, which are listed below.

    Returns
    -------
    IqImbalanceComponent
        Call it on samples.

    Examples
    --------
    >>> iq_imbalance(phase_deg=2)
    <IQ imbalance with an image 35.2 dB down>
    """
    return IqImbalanceComponent(_settings(IqImbalanceSettings, keys))
