"""Fitting a real amplifier from Python."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, real, warn_user
from sim.core.tiles import mean_power
from sim.files.output import prepare_outputs, write_file
from sim.files.recordings.sample_files import Recording
from sim.link.amplifiers.fitting.alignment import delayed
from sim.link.amplifiers.fitting.captures import density, occupied_band
from sim.link.amplifiers.fitting.fit import Fit, fit_model

_LEAST_FOR_A_BAND = 4096  # samples; fewer show it too roughly for a warning
_MOST_FOR_A_BAND = 2**18


class FittedAmplifier:
    """An amplifier's model with memory. `sim.fit_amplifier` makes one.

    To use it in a link, give it as `model` in an `[amplifier]` of the type "captured".

    Parameters
    ----------
    fit : Fit
        What the fit found.

    Attributes
    ----------
    nmse_db : float
        The error's power over the output's, on samples that the fit did not see.
    memoryless_nmse_db : float
        The same for the best AM/AM and AM/PM curve, which is what a table can reach.
    terms : int
        How many complex coefficients the model has.
    delay_samples : float
        How much later the output has the signal than the input.
    gain_db : float
        The output's mean power over the input's.
    sample_rate_hz : float or None
        The sample rate of the captures.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(4000, 2)) @ [1, 1j]
    >>> fit_amplifier(x, np.roll(x, 5) / (1 + 0.02 * abs(np.roll(x, 5)) ** 2)).delay_samples
    5.0
    """

    def __init__(self, fit: Fit) -> None:
        self.model = model = fit.model
        self.nmse_db, self.memoryless_nmse_db = model.nmse_db, fit.memoryless_nmse_db
        self.terms, self.delay_samples, self.gain_db = fit.terms, model.delay_samples, fit.gain_db
        self.sample_rate_hz = model.sample_rate_hz

    def __repr__(self) -> str:
        return f"<amplifier of {self.terms} terms, with an NMSE of {self.nmse_db:.1f} dB>"

    def predict(self, x: ArrayLike) -> NDArray[np.complex64]:
        """Give the output for a new input, with the captures' own gain and delay.

        An input that is wider or stronger than the captured one gets a warning.

        Parameters
        ----------
        x : array_like, shape (samples,) or (samples, 2)
            Complex samples, or rows of I and Q, in the units and at the rate of the captured input.

        Returns
        -------
        ndarray of complex64, shape (samples,)
            The output, in the units of the captured one. It never exceeds the captured peak.

        Examples
        --------
        >>> x = np.random.default_rng(1).normal(size=(4000, 2)) @ [1, 1j]
        >>> round(float(fit_amplifier(x, 3 * x).predict([0.5] * 9)[4].real), 2)
        1.5
        """
        model, given = self.model, as_recording("x", x)
        if not given.samples:
            return np.zeros(0, np.complex64)
        samples = given.checked(0, given.samples) / model.input_peak
        doubts = [model.stronger(float(np.abs(samples).max()), mean_power(samples))]
        if len(samples) >= _LEAST_FOR_A_BAND and (some := samples[:_MOST_FOR_A_BAND]).any():
            doubts.append(model.wider(*occupied_band(density(some))))
        for message in filter(None, doubts):
            warn_user(message)
        late = delayed(given, model.delay_samples, 0, given.samples) / np.float32(model.input_peak)
        return model.amplify(late[None], "edge")[0] * np.float32(model.output_peak)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, which `file` in an `[amplifier]` of the type "captured" reads.

        Parameters
        ----------
        path : str or path
            A JSON file. One that exists is replaced.

        Examples
        --------
        >>> import tempfile
        >>> x = np.random.default_rng(1).normal(size=(4000, 2)) @ [1, 1j]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit_amplifier(x, 3 * x, sample_rate_hz=1e6).save(f"{folder}/amplifier.json")
        """
        prepare_outputs([Path(path)])
        write_file(Path(path), self.model.as_text())


def as_recording(name: str, samples: ArrayLike) -> Recording:
    """An array of any size, without a copy."""
    try:
        array = np.asarray(samples)
    except ValueError:
        array = np.array(None)
    if array.ndim == 2 and 1 in array.shape and array.dtype.kind == "c":
        array = array.ravel()
    pairs = array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind in "iuf"
    if not (pairs or (array.ndim == 1 and array.dtype.kind in "iufc")):
        raise InputError(
            f"{name} has the shape {array.shape} and the type {array.dtype}: give one vector of "
            "complex samples, or two columns of I and Q"
        )

    def read(start: int, count: int) -> NDArray:
        part = array[start : start + count]
        return part @ np.array([1, 1j]) if pairs else part.astype(complex)

    return Recording(Path(name), len(array), read)


def fit_amplifier(
    x: ArrayLike, y: ArrayLike, sample_rate_hz: float | None = None
) -> FittedAmplifier:
    """Fit a model with memory to recordings of an amplifier's input and output.

    It finds the delay and the gain, and chooses the model's size on held-out samples.

    Parameters
    ----------
    x, y : array_like, shape (samples,) or (samples, 2)
        The input and the output, as complex samples or as rows of I and Q. They may differ in
        length, delay and units, but need 2,000 samples in common.
    sample_rate_hz : float, optional
        The sample rate of both. A link needs it, to run the model at the right speed.

    Returns
    -------
    FittedAmplifier
        The model, and how well it does.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(4000, 2)) @ [1, 1j]
    >>> y = np.convolve(x / (1 + 0.02 * abs(x) ** 2), [1, 0.1])
    >>> model = fit_amplifier(x, y, sample_rate_hz=100e6)
    >>> model.nmse_db < -50, round(model.memoryless_nmse_db)
    (True, -20)
    """
    rate = None if sample_rate_hz is None else real("sample_rate_hz", sample_rate_hz, 1e-6, 1e15)
    return FittedAmplifier(fit_model(as_recording("x", x), as_recording("y", y), rate))
