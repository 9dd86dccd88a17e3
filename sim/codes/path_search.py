"""Maximum-likelihood decoding of Golay and SNC codes, by depth-first branch and bound.

`path_decoder.py` lays out the memory. A *path* is the order of the variables in a word's quadratic
form, z is the matched filter's output, and ξ = exp(2πj/q). To *fold* a variable with coefficient μ
is to compute z0 + ξ^-μ·z1 from the entries where it is 0 and 1. That is one butterfly stage of a
q-ary fast Hadamard transform, and it halves the vector.

A node at depth d < n folds the path's variable d out of its vector z, and depth n picks the
constant. A free tail then repeats that along the path already chosen. A node folds with every μ at
once, one on each lane, and μ + q/2 lies four lanes from μ. The next variable's sign (-1)^x only
swaps those two, so each child's vector is already among the node's results, and is read in place.

Each entry ends up rotated by a power of ξ, so Σ|z| bounds every word below a node. For q ≤ 4 the
*square* bound Σ max(|Re z|, |Im z|) does too: it is tighter, and needs no root. Those codes hold
z·(1 + j)/2, which makes it Σ |Re| + |Im|, with the two parts on neighbouring lanes.

A variable goes by its *place* among those not folded yet, which is its bit in an index into z.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel, uncounted
from sim.core.simd import (
    LANES,
    imag,
    join,
    largest,
    load,
    load_pair,
    magnitude,
    mask_byte,
    maximum,
    multiply_add,
    power,
    real,
    spread,
    sqrt,
    store,
    swap_halves,
    swap_neighbours,
    where,
)

_NO_METRIC = np.float32(-np.inf)
_OPPOSITE = LANES // 2  # the distance in lanes from μ to μ + q/2
PLACES = 16  # more than any code has variables

# The rows of `lanes`. For q > 8 the μ fill several vectors, and the lane numbers run on.
TWIDDLE, FINAL = 0, 2  # two rows each: the weights of a fold, and of the constant
EVERY_MU, ZERO_MU = 4, 5  # 0 on the lanes that a node may choose, else -inf
COUNTDOWN, MU = 6, 7  # 255 - lane, and μ

# The fields of a node. The search has one node for each depth. An address is an index into `rows`,
# unless its comment says that it counts floats.
_FIXED = [
    "left",  # the number of variables in z
    "lowest",  # the lowest place that the next variable may have
    "paths",  # the number of paths for each next variable, and in a Golay code each last one
    "vectors",  # the number of SIMD vectors that the choices of μ fill
    "choices",  # EVERY_MU or ZERO_MU
    "digit",  # the word's digit for variable 0, or for the constant if no variable is left
    "folds",  # the address of z0 + ξ^-μ·z1
    "bounds",  # the address of the most that a word below each child can score
]
_CHANGING = [
    "variables",  # the variables in z, by place; see `_variables`
    "place",  # the place of the variable to fold
    "lane",  # the lane of the μ that was taken last
    "rank",  # the rank of the first path through the node
    "ends",  # variables left that a Golay path may end on; 1 for an SNC code
    "first",  # the next variable's place is in range(first, stop)
    "stop",
    "zeros",  # the address in floats of z, for the entries where the variable is 0
    "ones",  # and where it is 1
    "stride",  # floats between entries
    "part",  # floats between the two parts of an entry
]
NODE = np.dtype([(name, np.int64) for name in _FIXED + _CHANGING], align=True)

_CODE = ["q", "variables", "low", "free_tail", "last_rank"]
# The addresses of: the heads; the tails, combined for each variable that the path may enter them
# by; heads and tails joined; and scratch for `_fold`.
_ADDRESSES = ["heads", "tails", "joined", "magnitudes"]
PLAN = np.dtype(
    [
        *((name, np.int64) for name in _CODE + _ADDRESSES),
        ("one", np.complex64),  # the values to which 1 and j in the input are mapped
        ("j", np.complex64),
        ("digits", np.uint8, 2 * PLACES),  # the digits of the word being built
        ("slope", np.int64),  # the μ of a free tail of two tones
    ],
    align=True,
)


class _Search(NamedTuple):
    plan: Any  # a PLAN
    nodes: NDArray  # (depth,) of NODE
    lanes: NDArray  # (row, vector, lane)
    rows: NDArray  # (address, lane): the working memory
    floats: NDArray  # the same, flat


@uncounted
def _fold_pair(
    rows: Any, floats: Any, i0: int, i1: int, part: int, twiddle: Any, to: int, square: bool
) -> Any:
    """Store z0 + ξ^-μ·z1, for the entries at i0 and i1, and return what it adds to a bound."""
    re, im = floats[np.uint64(i1)], floats[np.uint64(i1 + part)]
    if square:
        parts = load_pair(floats, i0) + re * real(twiddle) + im * imag(twiddle)
        store(rows, to, parts)
        return magnitude(parts)
    z0 = join(floats[np.uint64(i0)], floats[np.uint64(i0 + part)])
    folded = multiply_add(join(re, im), twiddle, z0)
    store(rows, to, real(folded))
    store(rows, to + 1, imag(folded))
    return sqrt(power(folded))


@uncounted
def _fold(s: _Search, source: Any, twiddle: Any, to: int, magnitudes: int, square: bool) -> Any:
    """Fold a variable away, into the rows from `to`, and sum the magnitudes of the results.

    The three sums bound the children. They are over all entries, over those whose place 0 is 1, and
    over those whose place 1 is 1. Row `magnitudes` + x gets the sum of entries 4x to 4x + 3.
    """
    (zeros, ones, stride, part, upper, pairs), rows, floats = source, s.rows, s.floats
    one, two = (1 + (1 & upper)) * stride, (2 + (2 & upper)) * stride
    total = place0 = place1 = b = c = d = spread(0.0)
    width = 1 if square else 2
    for x in range(0, pairs, 4):
        i = (x + (x & upper)) * stride
        i0, i1 = zeros + i, ones + i
        a = _fold_pair(rows, floats, i0, i1, part, twiddle, to, square)
        if pairs > 1:
            b = _fold_pair(rows, floats, i0 + one, i1 + one, part, twiddle, to + width, square)
        if pairs > 2:
            i0, i1, to = i0 + two, i1 + two, to + 2 * width
            c = _fold_pair(rows, floats, i0, i1, part, twiddle, to, square)
            d = _fold_pair(rows, floats, i0 + one, i1 + one, part, twiddle, to + width, square)
        four, to = (a + b) + (c + d), to + 2 * width
        total, place0, place1 = total + four, place0 + (b + d), place1 + (c + d)
        store(rows, magnitudes + (x >> 2), four)
    return total, place0, place1


@uncounted
def _halve(rows: NDArray, magnitudes: int, half: int) -> Any:
    """Add the upper half of the magnitudes to the lower, and return the upper half's sum."""
    share = spread(0.0)
    for x in range(magnitudes, magnitudes + half):
        upper = load(rows, x + half)
        share += upper
        store(rows, x, load(rows, x) + upper)
    return share


@uncounted
def _bound_children(s: _Search, node: Any, extra: Any) -> Any:
    """Bound each pair of a next variable and a μ, and return the highest bound on each lane.

    `extra` is the most that what lies outside the node's z can add.
    """
    rows, lanes, magnitudes, square = s.rows, s.lanes, s.plan.magnitudes, s.plan.q <= 4
    left, first, choices, bounds, to = node.left, node.first, node.choices, node.bounds, node.folds
    # An entry's index gains a 0 at the variable's place by adding its bits from there up.
    pairs, ones = (1 << left) // 2, node.ones + (node.stride << node.place)
    source = node.zeros, ones, node.stride, node.part, -1 << node.place, pairs
    top = spread(_NO_METRIC)
    for vector in range(node.vectors):
        start = load(lanes, choices, vector) + extra
        if not left:
            re, im = s.floats[np.uint64(source[0])], s.floats[np.uint64(source[0] + source[3])]
            bound = start + re * load(lanes, FINAL, vector) + im * load(lanes, FINAL + 1, vector)
            store(rows, bounds, bound)
            top = maximum(bound, top)
        else:
            twiddle = join(load(lanes, TWIDDLE, vector), load(lanes, TWIDDLE + 1, vector))
            total, place0, place1 = _fold(s, source, twiddle, to, magnitudes, square)
            for place in range(max(left - 2, 0), first - 1, -1):
                share = place1 if place else place0
                if place > 1:
                    share = _halve(rows, magnitudes, 1 << (place - 2))
                child_sum = total + (swap_halves(share) - share)
                bound = start + (child_sum + swap_neighbours(child_sum) if square else child_sum)
                store(rows, bounds + place, bound)
                top = maximum(bound, top)
        bounds, to = bounds + PLACES, to + (pairs if square else 2 * pairs)
    return top


@uncounted
def _paths_before(node: Any, place: int) -> int:
    """Count the node's paths whose next variable has a higher place than `place`."""
    higher, ends = max(node.left - 2 - place, 0), node.ends
    return (higher * ends - max(ends - 1 - place, 0)) * node.paths


@uncounted
def _take_best_child(s: _Search, node: Any, best: Any) -> tuple[int, Any]:
    """Pop the best child, and return its place and bound. The place is -1 if none can win."""
    top, moves = spread(best), spread(0.0)
    for place in range(node.stop - 1, node.first - 1, -1):
        base = spread(256 * place)
        for vector in range(node.vectors):
            bounds = load(s.rows, node.bounds + vector * PLACES + place)
            moves = where(bounds > top, load(s.lanes, COUNTDOWN, vector) + base, moves)
            top = maximum(bounds, top)
    if not mask_byte(top > best):
        return -1, best
    bound = largest(top)
    move = int(largest(where(top < bound, 0.0, moves)))  # a tie goes to the first path and lane
    place, lane = move >> 8, ~move & 255
    row = node.bounds + (lane >> 3) * PLACES + place
    s.floats[np.uint64(row * LANES + (lane & 7))], node.lane = _NO_METRIC, lane
    return place, bound


@uncounted
def _set_vector_address(node: Any, address: int) -> None:
    """Make the node's z the plain complex numbers at an address in floats."""
    node.zeros = node.ones = address
    node.stride, node.part = 2, 1


@uncounted
def _variables(count: int) -> int:
    """Pack the list 0, 1, ..., count - 1 into one integer, with four bits for each entry."""
    return 0x0EDCBA9876543210 & ((1 << (4 * count)) - 1)


@uncounted
def _tail(plan: Any, variable: int) -> int:
    """The address in floats of the combined tails, for a path that enters them by `variable`."""
    return plan.tails * LANES + 2 * (variable << plan.low)


@uncounted
def _join_tail(s: _Search, node: Any) -> None:
    """Add the tails to the node's z, in a copy, as its siblings share the original."""
    floats, tail, to = s.floats, _tail(s.plan, node.place), s.plan.joined * LANES
    for x in range(1 << node.left):
        i = (node.ones if x >> node.place & 1 else node.zeros) + x * node.stride
        floats[to + 2 * x] = floats[i] + floats[tail + 2 * x]
        floats[to + 2 * x + 1] = floats[i + node.part] + floats[tail + 2 * x + 1]
    _set_vector_address(node, to)


@uncounted
def _descend(s: _Search, d: int, place: int, rank: int) -> None:
    """Make the child that was just taken at depth d the node below it."""
    plan, node, child = s.plan, s.nodes[np.uint64(d)], s.nodes[np.uint64(d + 1)]
    n, low = plan.variables, plan.low
    below = (1 << (4 * node.place)) - 1
    child.variables = (node.variables & below) | (node.variables >> 4 & ~below)
    child.place, child.rank = place, rank
    child.ends = node.ends - (not low and place < node.ends)
    width = 1 if plan.q <= 4 else 2
    child.stride, child.part = width * LANES, 1 if width == 1 else LANES
    row = node.folds + ((node.lane >> 3) * width << child.left)
    child.zeros = row * LANES + (node.lane & 7)
    child.ones = child.zeros ^ _OPPOSITE
    if d == n:  # the head is whole, and a free tail begins
        child.place, child.variables = s.nodes[n - low].place, _variables(low)
        _set_vector_address(child, _tail(plan, child.place))
    elif d + 1 == n - low and low and not plan.free_tail:  # only the tail's variables are left
        _join_tail(s, child)


@uncounted
def _allow_places(s: _Search, d: int) -> None:
    """Find the places that the next variable may have, on the paths that the encoder uses."""
    plan, node = s.plan, s.nodes[np.uint64(d)]
    first, stop = node.lowest, max(node.left - 1, 1)
    if d > plan.variables and node.left:  # a free tail follows the head's path
        first = s.nodes[d - plan.low].place
        stop = first + 1
    elif not plan.low and node.ends == 1 and node.left > 2:
        first = 1  # a Golay path must keep a variable below its start for its end
    while node.rank + _paths_before(node, first) > plan.last_rank:
        first += 1
    node.first, node.stop = first, stop


@uncounted
def _write_digit(s: _Search, node: Any, d: int) -> None:
    """Put the μ that was just taken into the word."""
    plan, n = s.plan, s.plan.variables
    mu = np.int64(s.lanes[MU, np.uint64(node.lane >> 3), node.lane & 7])
    if d > n and plan.low == 1:  # a tail of two tones is labelled by their phases
        plan.slope = mu if node.left else plan.slope
        plan.digits[n + 1] = 0 if node.left else (plan.slope + mu) % plan.q
        if node.left:
            return
    plan.digits[np.uint64(_digit(node))] = mu


@uncounted
def _digit(node: Any) -> int:
    """Return the index of the word's digit that the node chooses."""
    return node.digit + (node.variables >> (4 * node.place) & 15)


@uncounted
def _is_used(digits: NDArray, last: NDArray) -> bool:
    """Whether the encoder uses these digits on its last path. Those not chosen yet are 0."""
    for i in range(len(last)):
        if digits[i] != last[i]:
            return digits[i] < last[i]
    return True


@uncounted
def _load_word(s: _Search, word: NDArray, tail_limit: Any) -> Any:
    """Store the heads and the combined tails. Returns the most that a tail can add."""
    plan, floats, low = s.plan, s.floats, s.plan.low
    one, j = plan.one, plan.j
    tail = (1 << low) if low else 0
    head = (1 << plan.variables) >> (low > 0)
    for half in range(1 + (low > 0)):
        to, start = plan.heads * LANES + 2 * half * head, half * (head + tail)
        for x in range(head):
            z = word[np.uint64(start + x)]
            floats[np.uint64(to + 2 * x)] = z.real * one.real + z.imag * j.real
            floats[np.uint64(to + 2 * x + 1)] = z.real * one.imag + z.imag * j.imag
    tail_bound, to = np.float32(0), plan.tails * LANES
    for variable in range(low):
        total = np.float32(0)
        for x in range(tail):
            other = word[2 * head + tail + x]
            z = word[head + x] + (-other if x >> variable & 1 else other)
            re, im = z.real * one.real + z.imag * j.real, z.real * one.imag + z.imag * j.imag
            floats[to], floats[to + 1], to = re, im, to + 2
            total += abs(re) + abs(im) if plan.q <= 4 else np.sqrt(re * re + im * im)
        tail_bound = max(tail_bound, min(total, tail_limit))
    return tail_bound


@uncounted
def _branch_and_bound(
    s: _Search, tail_bound: Any, greedy: bool, best: Any, last: NDArray, kept: NDArray
) -> Any:
    """Search below the root for a word that beats `best`, a metric and a rank.

    A greedy search follows only the best child of each node.
    """
    plan, digits = s.plan, s.plan.digits
    for i in range(len(digits)):
        digits[i] = 0
    d: Any = np.int64(0)  # for a plain 0, numba would compile each step a second time
    new_node, extra = True, tail_bound
    while d >= 0:
        node = s.nodes[np.uint64(d)]
        if new_node:
            if d <= plan.variables:
                extra = tail_bound if plan.free_tail or node.left > plan.low else np.float32(0)
            _allow_places(s, d)
            if not mask_byte(_bound_children(s, node, extra) > best[0]):  # as for most nodes
                d, new_node = -1 if greedy else d - 1, False
                continue
        place, bound = _take_best_child(s, node, best[0])
        new_node = False
        if place >= 0:
            _write_digit(s, node, d)
            rank = node.rank + _paths_before(node, place)
            if rank == plan.last_rank and not _is_used(digits, last):
                continue
            if d < len(s.nodes) - 1:
                if d == plan.variables:  # a free tail adds to the head's metric
                    extra = bound - tail_bound
                _descend(s, d, place, rank)
                d, new_node = d + 1, True
                continue
            best = bound, rank
            for i in range(len(last)):
                kept[i] = digits[i]
        digits[np.uint64(_digit(node))] = 0
        d = -1 if greedy else d - 1
    return best


@kernel
def path_search(
    plans: NDArray,
    nodes: NDArray,
    lanes: NDArray[np.float32],
    rows: NDArray[np.float32],
    floats: NDArray[np.float32],
    last: NDArray[np.uint8],
    matched: NDArray[np.complex64],
    ranks: NDArray[np.int64],
    digits: NDArray[np.uint8],
    metrics: NDArray[np.float32],
) -> None:
    """Fill in the rank, digits and metric Re Σ z·conj(word) of the best word for each row z.

    The search is depth first, best child first, and drops only nodes that cannot win. It ends at
    the plan's last rank, with the digits `last`. On entry, `metrics` bounds what each word's tail
    can add, or is infinite.
    """
    s, root = _Search(plans[0], nodes, lanes, rows, floats), nodes[0]
    n, low = s.plan.variables, s.plan.low
    root.variables = _variables(n)
    _set_vector_address(root, s.plan.heads * LANES)
    for word in range(len(matched)):
        tail_bound, best = _load_word(s, matched[word], metrics[word]), (_NO_METRIC, np.int64(0))
        # A Golay path's first variable is unknown. So a greedy pass from each possible one comes
        # first, and its best metric lets the full search prune from the start.
        for greedy in range(0 if low or n < 3 else 1, -1, -1):
            root.rank = 0
            for start in range(1 if low else max(n - 1, 1)):
                root.place = max(n - 1 - start, 0)
                root.ends = 1 if low else max(root.place, 1)
                if root.rank <= s.plan.last_rank:
                    best = _branch_and_bound(s, tail_bound, greedy == 1, best, last, digits[word])
                root.rank += root.ends * root.paths * max(n - 2, 1)
        metrics[word], ranks[word] = best
