"""Independent codes on disjoint tones, and the stored form from which they are rebuilt."""

from collections import Counter
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sim.codes.base import Code, joint_bound
from sim.codes.golay import GolayCode
from sim.codes.iterated import IteratedCode
from sim.codes.snc import SncCode
from sim.codes.triple_golay import TripleGolayCode
from sim.core.errors import InputError, choice, integer, located
from sim.core.limits import MAX_FFT_SIZE
from sim.sequences.products import seed_mocs

Group = dict[str, Any]
"""One code of a design: its `type`, its `first_tone`, and the arguments that build it."""


def _iterated(q: int, set_size: int, block_length: int, gaps: list[int]) -> IteratedCode:
    return IteratedCode(seed_mocs(set_size, block_length), q, gaps=gaps)


_BUILDERS: dict[str, Any] = {
    "golay": GolayCode,
    "triple_golay": TripleGolayCode,
    "snc": SncCode,
    "iterated": _iterated,
}


class GroupCode(Code):
    """Independent codes on disjoint groups of tones, sent in one OFDM symbol.

    Each code carries its own share of the bits, and is decoded alone. At worst the envelopes add in
    phase. So codes with the PAPR bounds P_i on L_i tones have the joint bound

        (Σ sqrt(P_i·L_i))² / Σ L_i.

    Parameters
    ----------
    groups : sequence of Code
        The codes, in the order in which they take the bits. No two may share a tone; `shifted`
        moves a code.

    Attributes
    ----------
    groups : list of Code
        The codes.
    tones, bits, size, papr_bound
        As in `Code`, for all the groups together.

    Examples
    --------
    Two codes of 22 bits and equal length, each with a bound of 2:

    >>> import sim
    >>> low, high = (sim.GolayCode(4, 6).shifted(offset) for offset in (-33, 33))
    >>> code = sim.GroupCode([low, high])
    >>> code.bits, code.papr_bound
    (44, 4.0)
    """

    def __init__(self, groups: Sequence[Code]) -> None:
        self.groups = list(groups)
        if not self.groups:
            raise InputError("groups is empty: give at least one code")
        self.tones, uses = np.unique(np.concatenate([g.tones for g in groups]), return_counts=True)
        if uses.max() > 1:
            raise InputError(
                f"two groups share tone {self.tones[uses.argmax()]}: shift one of them"
            )
        self.bits, self.size = sum(g.bits for g in groups), prod(g.size for g in groups)
        self.papr_bound = joint_bound((g.papr_bound, len(g.tones)) for g in groups)
        self._columns = [np.searchsorted(self.tones, group.tones) for group in groups]
        self._order = np.argsort(np.concatenate(self._columns))
        self._cuts = np.cumsum([group.bits for group in groups])[:-1]

    def __repr__(self) -> str:
        return f"GroupCode([{', '.join(map(repr, self.groups))}])"

    @property
    def tight_papr_bound(self) -> float:
        return joint_bound((g.tight_papr_bound, len(g.tones)) for g in self.groups)

    @property
    def min_distance(self) -> float:
        return min(group.min_distance for group in self.groups)

    @property
    def min_hamming_distance(self) -> int | None:
        return min(group.min_hamming_distance or 0 for group in self.groups) or None

    @property
    def decode_seconds(self) -> float:
        return sum(group.decode_seconds for group in self.groups)

    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        shares = zip(self.groups, np.hsplit(bits, self._cuts), strict=True)
        parts = [group.words(share.copy(), dtype) for group, share in shares]
        return np.hstack(parts).take(self._order, axis=1)

    def search(self, matched: NDArray[np.complex64]) -> NDArray[np.uint8]:
        shares = zip(self.groups, self._columns, strict=True)
        return np.hstack([group.search(matched.take(at, axis=1)) for group, at in shares])


class DesignedCode(GroupCode):
    """A `GroupCode` that is built from a stored design, as `sim.design` returns it.

    The same design builds the same code in any later version.

    Parameters
    ----------
    design : sequence of dict
        One dict for each group, with its "type", its "first_tone" and the arguments of its code.

    Attributes
    ----------
    design : list of dict
        The design.

    Examples
    --------
    >>> from sim.codes.groups import DesignedCode
    >>> code = DesignedCode([{"type": "golay", "q": 4, "m": 2, "first_tone": 5}])
    >>> code.construction, code.tones.tolist()
    ('Golay 4', [5, 6, 7, 8])
    """

    def __init__(self, design: Sequence[Group]) -> None:
        self.design, groups = list(design), []
        for number, group in enumerate(design, 1):
            with located(f"design, group {number}"):
                groups.append(_build_group(**{"type": None, "first_tone": None} | group))
        super().__init__(groups)

    @property
    def construction(self) -> str:
        """A short name, such as "2 × Golay 16 + Golay 4"."""
        names = Counter(_name(group) for group in self.design)
        return " + ".join(name if n == 1 else f"{n} × {name}" for name, n in names.items())

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"construction": self.construction}


def _build_group(type: Any, first_tone: Any, **arguments: Any) -> Code:
    try:
        code: Code = _BUILDERS[choice("type", type, _BUILDERS)](**arguments)
    except TypeError:
        raise InputError(
            f"the keys {arguments} do not describe a code of type {type!r}: "
            "copy the design exactly as `sncsim design` prints it"
        ) from None
    return code.shifted(
        integer("first_tone", first_tone, -MAX_FFT_SIZE, MAX_FFT_SIZE) - code.tones[0]
    )


def _name(group: Group) -> str:
    kind = choice("type", group["type"], _BUILDERS)
    if kind == "snc":
        return f"SNC {group.get('codebook', 'C3')} (m={group['m']}, v={group['v']})"
    if kind == "iterated":
        return f"{len(group['gaps']) + 1} blocks of {group['block_length']}"
    if kind == "triple_golay":
        return f"Golay {3 << group['m']}"
    coset = " (one coset)" if group.get("paths") == 1 else ""
    return f"Golay {2 ** group['m']}{coset}" if group["m"] else "single tone"
