"""Generalised Boolean functions, and the complementary sets built from them.

Variables count from 1, and x_1 is the lowest bit of the index, as in the paper.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer, located
from sim.core.limits import MAX_ELEMENTS, MAX_M, MAX_Q
from sim.sequences.arguments import even_q, require_size, unit_roots

Terms = Mapping[tuple[int, ...], int]
_COEFFICIENT_RANGE = -(2**62), 2**62


class BooleanFunction:
    """A generalised Boolean function: a map from {0,1}^m to Z_q.

    The function is a sum of products of the variables x_1, ..., x_m, modulo q. Its value at the
    index i takes x_1 from the lowest bit of i. `f + g` adds a function with the same q and m, or a
    mapping like `terms`.

    Parameters
    ----------
    q : int
        The modulus, from 2 to 64.
    m : int
        The number of variables, from 0 to 15.
    terms : mapping of tuple of int to int
        The coefficient of each product. The key (1, 2) stands for x_1·x_2, and () for the constant.

    Attributes
    ----------
    q, m : int
        As given.
    terms : dict of tuple of int to int
        The coefficients modulo q, with the variables of each product in ascending order.

    References
    ----------
    .. [1] J. A. Davis and J. Jedwab, "Peak-to-Mean Power Control in OFDM, Golay Complementary
       Sequences, and Reed-Muller Codes", 1999.
    .. [2] K. G. Paterson, "Generalized Reed-Muller Codes and Power Control in OFDM Modulation",
       2000, for any even q.

    Examples
    --------
    The function 2·x_1·x_2 + x_1 + 3, modulo 4:

    >>> from sim.sequences import BooleanFunction
    >>> BooleanFunction(4, 2, {(1, 2): 2, (1,): 1, (): 3}).phases().tolist()
    [3, 0, 3, 2]
    """

    def __init__(self, q: int, m: int, terms: Terms) -> None:
        self.q, self.m = integer("q", q, 2, MAX_Q), integer("m", m, 0, MAX_M)
        self.terms: dict[tuple[int, ...], int] = {}
        for variables, coefficient in terms.items():
            key = tuple(sorted({integer("a variable in terms", x, 1, m) for x in variables}))
            added = integer("a coefficient", coefficient, *_COEFFICIENT_RANGE)
            self.terms[key] = (self.terms.get(key, 0) + added) % q

    def __repr__(self) -> str:
        return f"BooleanFunction({self.q}, {self.m}, {self.terms})"

    def __add__(self, other: "BooleanFunction | Terms") -> "BooleanFunction":
        added = (
            other if isinstance(other, BooleanFunction) else BooleanFunction(self.q, self.m, other)
        )
        if (added.q, added.m) != (self.q, self.m):
            raise InputError(f"cannot add {added!r} to {self!r}: give both the same q and m")
        keys = self.terms | added.terms
        sums = {key: self.terms.get(key, 0) + added.terms.get(key, 0) for key in keys}
        return BooleanFunction(self.q, self.m, sums)

    def phases(self, length: int | None = None) -> NDArray[np.int64]:
        """List the function's values at the indices 0, 1, 2, ...

        Parameters
        ----------
        length : int, optional
            The number of values, from 1 to 2^m. The default is 2^m.

        Returns
        -------
        ndarray of int64, shape (length,)
            Values in Z_q. As phases, they count steps of 2π/q radians.

        Examples
        --------
        The function x_2 is the second bit of the index:

        >>> from sim.sequences import BooleanFunction
        >>> BooleanFunction(2, 3, {(2,): 1}).phases(6).tolist()
        [0, 0, 1, 1, 0, 0]
        """
        index = np.arange(2**self.m if length is None else integer("length", length, 1, 2**self.m))
        total = np.zeros(len(index), np.int64)
        for variables, coefficient in self.terms.items():
            mask = sum(1 << (x - 1) for x in variables)
            total += coefficient * (index & mask == mask)
        return total % self.q

    def sequence(self, length: int | None = None) -> NDArray[np.complex128]:
        """Map the function f to the complex sequence ψ(f), whose element i is exp(2πj·f(i)/q).

        Parameters
        ----------
        length : int, optional
            The number of elements, from 1 to 2^m. The default is 2^m.

        Returns
        -------
        ndarray of complex128, shape (length,)
            Elements of modulus 1.

        Examples
        --------
        >>> from sim.sequences import BooleanFunction
        >>> BooleanFunction(2, 2, {(1, 2): 1}).sequence().real.tolist()
        [1.0, 1.0, 1.0, -1.0]
        """
        return unit_roots(self.q)[self.phases(length)]


def check_orders(m: Any, v: Any, least_high: int = 1) -> tuple[int, int]:
    """Check m and v. At least `least_high` of the first m - 1 variables must lie above v."""
    m = integer("m", m, 2 + least_high, MAX_M)
    with located(f"with m = {m}"):
        return m, integer("v", v, 1, m - 1 - least_high)


def _coefficients(name: str, values: Sequence[int] | None, count: int) -> Sequence[int]:
    if values is not None and len(values) != count:
        raise InputError(f"{name} = {list(values)}: give {count} coefficients")
    return [0] * count if values is None else values


def _quadratic(
    q: int, m: int, paths: Sequence[Sequence[int]], linear: Sequence[int] | None, constant: int
) -> BooleanFunction:
    """Build the function with q/2 on each edge of the paths, plus linear terms and a constant."""
    terms: dict[tuple[int, ...], int] = {edge: q // 2 for path in paths for edge in pairwise(path)}
    terms |= {(x,): mu for x, mu in enumerate(_coefficients("linear", linear, m), 1)}
    return BooleanFunction(q, m, terms | {(): constant})


def _chen_function(
    q: int,
    m: int,
    v: int,
    permutation: Sequence[int] | None = None,
    linear: Sequence[int] | None = None,
    cross: Sequence[int] | None = None,
    constant: int = 0,
) -> tuple[BooleanFunction, list[int]]:
    """Build the function g of Chen (2016), as `chen_set` states it. Also return its permutation."""
    path = list(range(1, m) if permutation is None else permutation)
    if sorted(path[:v]) + sorted(path[v:]) != list(range(1, m)):
        raise InputError(
            f"permutation = {path}: list the numbers 1 to {v} in any order, "
            f"and then the remaining numbers up to {m - 1}"
        )
    lambdas = zip(path, _coefficients("cross", cross, v), strict=False)
    g = _quadratic(even_q(q), m, [path], linear, constant)
    return g + {(x, m): value for x, value in lambdas}, path


def _four_sequences(g: BooleanFunction, first: int, v: int) -> NDArray[np.complex128]:
    """Build Chen's four truncated sequences from g. `first` is the variable π(1)."""
    offsets: list[Terms] = [{(g.m,): a, (first,): b} for b in (0, g.q // 2) for a in (0, g.q // 2)]
    return np.array([(g + offset).sequence(2 ** (g.m - 1) + 2**v) for offset in offsets])


def chen_set(q: int, m: int, v: int, **coefficients: Any) -> NDArray[np.complex128]:
    """Build Chen's complementary set of 4 sequences of length 2^(m-1) + 2^v.

    The set comes from the function

        g = (q/2)·Σ x_π(k)·x_π(k+1) + Σ λ_s·x_π(s)·x_m + Σ μ_i·x_i + μ,

    where k runs from 1 to m - 2, s from 1 to v, and i from 1 to m. Row a + 2b, for a and b in {0,
    1}, is the start of the sequence ψ(g + (q/2)·(a·x_m + b·x_π(1))).

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 2 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 1.
    **coefficients
        The keywords under Other Parameters, which choose the function g.

    Returns
    -------
    ndarray of complex128, shape (4, 2^(m-1) + 2^v)
        The set. Every element has modulus 1.

    Other Parameters
    ----------------
    permutation : sequence of int, length m - 1
        π(1), ..., π(m-1): the numbers 1 to v in any order, then v + 1 to m - 1 in any order. The
        default is the identity.
    linear : sequence of int, length m
        μ_1, ..., μ_m, in Z_q. The default is zeros.
    cross : sequence of int, length v
        λ_1, ..., λ_v, in Z_q. The default is zeros.
    constant : int
        μ, in Z_q. The default is 0.

    References
    ----------
    .. [1] C.-Y. Chen, "Complementary Sets of Non-Power-of-Two Length for Peak-to-Average Power
       Ratio Reduction in OFDM", 2016.

    Examples
    --------
    >>> from sim.sequences import check_complementary, chen_set
    >>> members = chen_set(4, 4, 1, permutation=[1, 3, 2], cross=[3])
    >>> members.shape, bool(check_complementary(members))
    ((4, 10), True)
    """
    g, path = _chen_function(q, *check_orders(m, v, 0), **coefficients)
    return _four_sequences(g, path[0], v)


def snc_mocs(q: int, m: int, v: int, **coefficients: Any) -> NDArray[np.complex128]:
    """Build the paper's two orthogonal complementary sets, G and F, in their corrected form.

    G is the set of the function g in `chen_set`. F is built in the same way from

        f = g + (q/2)·x_π(m-1) + (q/2)·x_m·x_π(v).

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    **coefficients
        The keywords under Other Parameters, which choose the function g.

    Returns
    -------
    ndarray of complex128, shape (2, 4, 2^(m-1) + 2^v)
        The MOCS: G, then F. Every element has modulus 1.

    Other Parameters
    ----------------
    permutation : sequence of int, length m - 1
        π(1), ..., π(m-1): the numbers 1 to v in any order, then v + 1 to m - 1 in any order. The
        default is the identity.
    linear : sequence of int, length m
        μ_1, ..., μ_m, in Z_q. The default is zeros.
    cross : sequence of int, length v
        λ_1, ..., λ_v, in Z_q. The default is zeros.
    constant : int
        μ, in Z_q. The default is 0.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    >>> from sim.sequences import check_mocs, snc_mocs
    >>> sets = snc_mocs(2, 4, 1, permutation=[1, 3, 2])
    >>> sets.shape, bool(check_mocs(sets))
    ((2, 4, 10), True)
    """
    g, path = _chen_function(q, *check_orders(m, v), **coefficients)
    return _with_mate(g, path, v, path[-1])


def snc_word(
    q: int,
    m: int,
    v: int,
    b: int = 1,
    *,
    pi: Sequence[int] | None = None,
    mu_s: Sequence[int] | None = None,
    lambda_s: Sequence[int] | None = None,
    mu: int = 0,
) -> NDArray[np.complex128]:
    """Build one SNC codeword, with its nulls, from the paper's own symbols.

    The word is (ψ(g) | b zeros | ψ(f)). Its halves are the first sequences of the two sets of
    `snc_mocs`, and its PAPR is at most 4. Every such word is in the codebook C2. The word is also
    in C3 if μ_m and every λ_s are 0.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    b : int, default 1
        The number of null tones between the halves.
    pi : sequence of int, length m - 1, optional
        π(1), ..., π(m-1): the numbers 1 to v in any order, then v + 1 to m - 1 in any order. The
        default is the identity.
    mu_s : sequence of int, length m, optional
        μ_1, ..., μ_m, in Z_q. The default is zeros.
    lambda_s : sequence of int, length v, optional
        λ_1, ..., λ_v, in Z_q. The default is zeros.
    mu : int, default 0
        The constant μ, in Z_q.

    Returns
    -------
    ndarray of complex128, shape (2^m + 2^(v+1) + b,)
        The word. Its nulls are 0, and its other elements have modulus 1.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    Here g = x_1·x_2 + x_1, and f = g + x_2 + x_1·x_3:

    >>> from sim.sequences import snc_word
    >>> snc_word(2, 3, 1, b=2, pi=[1, 2], mu_s=[1, 0, 0]).real.astype(int).tolist()
    [1, -1, 1, 1, 1, -1, 0, 0, 1, -1, -1, -1, 1, 1]
    """
    names = {"permutation": "pi", "linear": "mu_s", "cross": "lambda_s"}
    try:
        sets = snc_mocs(q, m, v, permutation=pi, linear=mu_s, cross=lambda_s, constant=mu)
    except InputError as error:
        key, space, rest = str(error).partition(" ")
        raise InputError(names.get(key, key) + space + rest) from None
    return np.r_[sets[0, 0], np.zeros(integer("b", b, 0, MAX_ELEMENTS)), sets[1, 0]]


def snc_sets_as_printed(q: int, m: int, v: int, **coefficients: Any) -> NDArray[np.complex128]:
    """Build the sets G and F as the paper misprints them.

    The printed function is

        f = g + (q/2)·x_(m-1) + (q/2)·x_m·x_π(v).

    Each set is complementary, but the two are orthogonal only if π(m-1) = m - 1. `snc_mocs` builds
    the corrected sets.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    **coefficients
        The keywords under Other Parameters, which choose the function g.

    Returns
    -------
    ndarray of complex128, shape (2, 4, 2^(m-1) + 2^v)
        G, then F. Every element has modulus 1.

    Other Parameters
    ----------------
    permutation : sequence of int, length m - 1
        π(1), ..., π(m-1): the numbers 1 to v in any order, then v + 1 to m - 1 in any order. The
        default is the identity.
    linear : sequence of int, length m
        μ_1, ..., μ_m, in Z_q. The default is zeros.
    cross : sequence of int, length v
        λ_1, ..., λ_v, in Z_q. The default is zeros.
    constant : int
        μ, in Z_q. The default is 0.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    >>> from sim.sequences import check_mocs, snc_sets_as_printed
    >>> bool(check_mocs(snc_sets_as_printed(2, 4, 1, permutation=[1, 2, 3])))
    True
    >>> bool(check_mocs(snc_sets_as_printed(2, 4, 1, permutation=[1, 3, 2])))
    False
    """
    g, path = _chen_function(q, *check_orders(m, v), **coefficients)
    return _with_mate(g, path, v, m - 1)


def _with_mate(g: BooleanFunction, path: list[int], v: int, end: int) -> NDArray[np.complex128]:
    """Build the sets of g and of f = g + (q/2)·x_end + (q/2)·x_m·x_π(v)."""
    f = g + {(end,): g.q // 2, (path[v - 1], g.m): g.q // 2}
    return np.array([_four_sequences(g, path[0], v), _four_sequences(f, path[0], v)])


def boolean_mocs(
    q: int, paths: Sequence[Sequence[int]], linear: Sequence[int] | None = None, constant: int = 0
) -> NDArray[np.complex128]:
    """Build a (2^k, 2^k, 2^n)-MOCS from k paths that partition n Boolean variables.

    The sets come from the function

        f = (q/2)·Σ x_a·x_b + Σ μ_i·x_i + μ,

    where the first sum is over the neighbours a and b on each path. Sequence j adds q/2 times the
    first variable of path s, for each bit s that is set in j. Set i does the same with the last
    variables, for the bits of i.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    paths : sequence of sequences of int
        The k paths. Together they hold each of the variables 1 to n once, and n is at most 15.
    linear : sequence of int, length n, optional
        μ_1, ..., μ_n, in Z_q. The default is zeros.
    constant : int, default 0
        μ, in Z_q.

    Returns
    -------
    ndarray of complex128, shape (2^k, 2^k, 2^n)
        A complete complementary code. Every element has modulus 1.

    References
    ----------
    .. [1] C.-Y. Chen, C.-H. Wang and C.-C. Chao, "Complete Complementary Codes and Generalized
       Reed-Muller Codes", 2008.

    Examples
    --------
    >>> from sim.sequences import boolean_mocs, check_complete
    >>> sets = boolean_mocs(2, [[1, 3], [2]])
    >>> sets.shape, bool(check_complete(sets))
    ((4, 4, 8), True)
    """
    variables = sorted(x for path in paths for x in path)
    if not variables or not all(map(len, paths)) or variables != list(range(1, len(variables) + 1)):
        raise InputError(
            f"paths = {paths}: use each of the variables 1 to n exactly once, "
            "and leave no path empty"
        )
    require_size("the MOCS", 4 ** len(paths) * 2 ** len(variables))
    f = _quadratic(even_q(q), len(variables), paths, linear, constant).sequence()
    index, chosen = np.arange(len(f)), np.arange(2 ** len(paths))[:, None]
    first, last = (
        1
        - 2
        * (sum((chosen >> s) & (index >> path[end] - 1) & 1 for s, path in enumerate(paths)) % 2)
        for end in (0, -1)
    )
    return np.asarray(last)[:, None] * first * f
