"""Least squares from sums, and the choice of a model's size on held-out samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from sim.link.amplifiers.memory_polynomial import Term, terms

_NEAR, _FAR = (-1, 1), (-3, -2, 2, 3)
MEMORYLESS = terms("envelope", [0], [0], range(11))
_NEIGHBOURS = terms("envelope", [-1, 1, 2], [0], range(3))
SMALL_MODEL = [*MEMORYLESS, *_NEIGHBOURS]
_GROUPS = (  # in the order in which the fit tries to do without them
    terms("square", range(-1, 4), _FAR, range(3)),
    terms("envelope", range(3, 9), _NEAR + _FAR, range(1, 5)),
    terms("envelope", [*range(-8, -2), *range(9, 25)], [0], [1, 2]),
    terms("envelope", range(-1, 3), _FAR, range(1, 5)),
    terms("average", [0, 1], [16, 64, 256], range(2)),
    terms("square", range(-1, 4), _NEAR, range(3)),
    terms("envelope", [-2, *range(3, 9)], [0], range(1, 7)),
    terms("envelope", range(-1, 3), _NEAR, range(1, 5)),
    terms("envelope", [*range(-8, -1), *range(3, 25)], [0], [0]),
    terms("envelope", [-1, 1, 2], [0], range(3, 7)),
    _NEIGHBOURS,
)
ALL_TERMS = [*MEMORYLESS, *(term for group in _GROUPS for term in group)]

_RIDGES = 10.0 ** np.arange(-2, -10, -1)  # over the terms' mean energy
_LEAST_RIDGE = 1e-12
# With less, terms cancel in large pairs, which fails for a signal a little wider than the capture.
_RIDGE_PER_ERROR = 0.05
_TOLERANCE = 10 ** (0.01 / 10)  # a smaller or smoother model may have so much more error
_LEAST_ERROR = 1e-9  # the samples are in single precision


def one_thread() -> threadpool_limits:
    """A context in which linear algebra uses one thread, so that its rounding is repeatable."""
    import scipy.linalg  # noqa: F401  # its own threads can be limited only once it is loaded

    return threadpool_limits(1)


class Sums:
    """The products of every two terms, and of each with the output, summed over some samples."""

    def __init__(self, used: Sequence[Term]) -> None:
        self.places = {term: place for place, term in enumerate(used)}
        self._upper = np.zeros((len(used) + 1,) * 2, complex, order="F")

    def add(self, values: NDArray, output: NDArray) -> None:
        """`values` has a row for each term."""
        from scipy.linalg.blas import zherk

        rows = np.vstack([values, output])
        self._upper = zherk(1, rows.T, 1, self._upper, trans=2, overwrite_c=True)

    def __add__(self, other: "Sums") -> "Sums":
        total = Sums(list(self.places))
        total._upper = self._upper + other._upper
        return total

    def _products(self, used: Sequence[Term]) -> NDArray:
        """With the output last."""
        places = [*(self.places[term] for term in used), -1]
        return (self._upper + np.triu(self._upper, 1).conj().T)[np.ix_(places, places)]

    def solve(self, used: Sequence[Term], ridge: float = _LEAST_RIDGE) -> NDArray:
        """The ridge spares the memoryless terms, so they decide what the samples leave open."""
        from scipy.linalg import cho_factor, cho_solve

        products = self._products(used)
        matrix, memoryless = products[:-1, :-1], set(MEMORYLESS)
        ridges = np.array([_LEAST_RIDGE if term in memoryless else ridge for term in used])
        matrix = matrix + np.diag(ridges * matrix.diagonal().real.mean())
        return cho_solve(cho_factor(matrix), products[:-1, -1])

    def nmse(self, used: Sequence[Term], coefficients: NDArray) -> float:
        """The error's energy over the output's."""
        products, weights = self._products(used), np.r_[coefficients, -1]
        error = np.vdot(weights, products @ weights).real
        return max(float(error / (products[-1, -1].real + 1e-300)), _LEAST_ERROR)


class Choice(NamedTuple):
    terms: list[Term]
    ridge: float


def chosen_size(training: Sums, held_out: Sums, floor: float = 0.0) -> Choice:
    """Backward elimination: each group of terms goes if the held-out samples do not miss it.

    `floor` is an NMSE that the samples have, but do not show.
    """

    def error(choice: Choice) -> float:
        return floor + held_out.nmse(choice.terms, training.solve(*choice))

    def smoothest(used: list[Term]) -> Choice:
        errors = np.array([error(Choice(used, ridge)) for ridge in _RIDGES])
        least = errors[errors.min() * _RIDGE_PER_ERROR <= _RIDGES].min(initial=errors[0])
        return Choice(used, float(_RIDGES[np.argmax(errors <= least * _TOLERANCE)]))

    best = smoothest(ALL_TERMS)
    least = error(best)
    for group in _GROUPS:
        smaller = best._replace(terms=[term for term in best.terms if term not in group])
        if (found := error(smaller)) <= least * _TOLERANCE:
            best, least = smaller, min(found, least)
    return smoothest(best.terms)
