"""From two recordings to a model, and how well that model does."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, warn_user
from sim.core.progress import progress
from sim.files.recordings.formats import open_recording
from sim.files.recordings.sample_files import Recording
from sim.link.amplifiers.fitting.captures import Captures, occupied_band
from sim.link.amplifiers.fitting.least_squares import ALL_TERMS, MEMORYLESS, chosen_size, one_thread
from sim.link.amplifiers.fitting.model import AmplifierModel, branches_of, most_average, rounded
from sim.link.amplifiers.memory_polynomial import margins

# Of every ten chunks, one chooses the model's size and one only tests the result.
_CYCLE, _CHOOSING, _TESTING = 10, 2, 7
_POOR_NMSE_DB = -20.0


class Fit(NamedTuple):
    model: AmplifierModel
    terms: int
    memoryless_nmse_db: float
    """The NMSE of the best AM/AM and AM/PM curve, on the same samples as the model's."""
    gain_db: float
    """The output's mean power over the input's, in the captures' own units."""
    samples: int
    """The number of samples that the fit and its test used."""
    held_out: NDArray
    """(3, chunks, samples): the input, the output and the model's, relative to the peaks."""

    def figures(self) -> dict[str, Any]:
        """What `sncsim fit --json` prints."""
        model, rate = self.model, self.model.sample_rate_hz
        return {
            "nmse_db": model.nmse_db,
            "memoryless_nmse_db": self.memoryless_nmse_db,
            "terms": self.terms,
            "samples": self.samples,
            "delay_samples": model.delay_samples,
            "gain_db": self.gain_db,
            "input_backoff_db": -_decibels(model.mean_power),
            "sample_rate_hz": rate,
            "band_hz": rate and [edge * rate for edge in model.band],
        }


@contextmanager
def open_captures(
    input_file: Path, output_file: Path, kind: str | None = None, rate: str | None = None
) -> Iterator[tuple[Recording, Recording]]:
    with open_recording(input_file, kind, rate) as x, open_recording(output_file, kind, rate) as y:
        if x.rate and y.rate and not np.isclose(x.rate, y.rate, rtol=1e-6):
            raise InputError(
                f"{x.path} has {x.rate:g} samples a second and {y.path} has {y.rate:g}: "
                "resample one of them"
            )
        yield x, y


def fit_model(x: Recording, y: Recording, sample_rate_hz: float | None) -> Fit:
    """Fit a model from the input `x` to the output `y`. Longer recordings need no more memory."""
    with one_thread(), progress("Fitting the amplifier") as report:
        report("finding the delay")
        captures = Captures(x, y)
        input_density, output_density = captures.densities()
        captures.check_order(input_density, output_density)
        report("solving for the coefficients")
        starts, limit = captures.starts, most_average(rounded(captures.mean_power))
        choosing, testing = starts[_CHOOSING::_CYCLE], starts[_TESTING::_CYCLE]
        training = sorted(set(starts) - {*choosing, *testing})
        fitted, held_out = (captures.sums(each, ALL_TERMS, limit) for each in (training, choosing))
        choice, fitted = chosen_size(fitted, held_out), fitted + held_out
        model = AmplifierModel(
            sample_rate_hz=sample_rate_hz,
            input_peak=rounded(captures.input_peak),
            output_peak=rounded(captures.output_peak),
            mean_power=rounded(captures.mean_power),
            band=[round(edge, 5) for edge in occupied_band(input_density)],
            delay_samples=captures.delay,
            nmse_db=0.0,
            branches=branches_of(choice.terms, fitted.solve(*choice)),
        )
        tested = _predictions(captures, testing, model)
        memoryless = captures.sums(testing, MEMORYLESS).nmse(MEMORYLESS, fitted.solve(MEMORYLESS))
    nmse = np.sum(np.abs(tested[2] - tested[1]) ** 2) / np.sum(np.abs(tested[1]) ** 2)
    model = model.model_copy(update={"nmse_db": round(_decibels(nmse), 2)})
    if model.nmse_db > _POOR_NMSE_DB:
        warn_user(
            f"the model leaves an NMSE of {model.nmse_db:.1f} dB. Check the captures for noise, "
            "a DC offset, IQ imbalance, and a carrier or clock offset between them"
        )
    gain = output_density.sum() / input_density.sum() * (model.output_peak / model.input_peak) ** 2
    used = len(starts) * captures.size
    return Fit(model, len(choice.terms), _decibels(memoryless), _decibels(gain), used, tested)


def _predictions(captures: Captures, starts: list[int], model: AmplifierModel) -> NDArray:
    x, y = map(np.array, zip(*captures.chunks(starts, ALL_TERMS), strict=True))
    first = margins(ALL_TERMS)[0]
    own = slice(first, first + captures.size)
    return np.array([x[:, own], y, model.amplify(x)[:, own]])


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio + 1e-30))
