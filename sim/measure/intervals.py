"""95% confidence intervals, with the frame as the independent unit."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_TAIL = 0.025


def proportion_interval(hits: ArrayLike, trials: float) -> tuple[NDArray, NDArray]:
    """The exact interval of Clopper and Pearson (1934). No hits still give an upper bound."""
    from scipy.special import betaincinv

    k = np.asarray(hits, float)
    low = np.where(k > 0, betaincinv(np.maximum(k, 1), trials - k + 1, _TAIL), 0.0)
    high = np.where(k < trials, betaincinv(k + 1, np.maximum(trials - k, 1), 1 - _TAIL), 1.0)
    return low, high


def sum_interval(total: float, squares: float, trials: int, unseen: float) -> tuple[float, float]:
    """An interval for the expected sum of independent, non-negative values.

    This is the gamma interval of Fay and Feuer (1997). It matches the sum's mean and variance, and
    its upper end allows for one more value, of size `unseen`, that the run happened to miss. Where
    zeros are rare, the run may miss those instead, so our lower end allows for one more of them.
    """
    from scipy.special import gammaincinv

    def quantile(mean: float, variance: float, share: float) -> float:
        return float(gammaincinv(mean * (mean / variance), share) * variance / mean)

    if not total:
        return 0.0, unseen * quantile(1, 1, 1 - _TAIL)
    # Relative to the total, so that weights of 1e-100 do not underflow.
    variance, unseen = relative_variance(total, squares, trials), unseen / total
    high = quantile(1 + unseen, variance + unseen**2, 1 - _TAIL)
    low = quantile(1 - 1 / trials, variance + trials**-2, _TAIL) if trials > 1 else 0.0
    return total * low, total * high


def relative_variance(total: float, squares: float, trials: int) -> float:
    """That of a sum of independent values, over the sum's square."""
    typical = squares / total / total
    return max(typical - 1 / trials, typical**2, 1e-30)
