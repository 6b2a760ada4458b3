"""The simulation's standard normals. Each is a function of the seed, the stream, the path and its
position on the path, so no result depends on how paths are batched or shared among workers.

A path and a position each have a 64-bit key from SplitMix64. A pseudo-random draw hashes the two
together in 32-bit halves, which every vector unit can multiply.

With Sobol sampling, a few *drivers* (the vol's shock, and those of the curve's smoothest shapes)
are built by a Brownian bridge, which sets the motion at a time m from that at l and r on either
side:

    W(m) = ((r - m) W(l) + (m - l) W(r)) / (r - l) + sqrt((m - l) (r - m) / (r - l)) z

The z that matter most come from scrambled Sobol points, and all else stays pseudo-random. See
Glasserman, Monte Carlo Methods in Financial Engineering, 3.1 and chapter 5.
"""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import inlined, uncounted
from sabrlmm.paths._fastmath import (
    normal_pair,
    normal_quantile,
    normal_radius,
    reverse_bits,
    u32,
    u64,
)

Single = NDArray[np.float32]
Words = NDArray[np.uint32]

# Paths evolved together: enough to hide a loop's overhead, few enough to stay in the first cache.
LANES = 128
_HALF = LANES // 2
# Path p is point p // REPLICATES of scramble p % REPLICATES. The scrambles are independent, so
# their means give an honest standard error, and a run can stop after any number of paths.
REPLICATES = 32
# Rows of a step's drivers: the vol's shock, the rest of its average over the step, and the shapes.
SHAPES = 4
DRIVERS = 2 + SHAPES
# The drivers that are bridged, and roughly how much of a trade's variance each drives.
_BRIDGED, _IMPORTANCE = (2, 0, 3, 4, 5), (1.0, 0.3, 0.3, 0.1, 0.05)
_SOBOL_DIMENSIONS = 320
# The slot of a main step's own draws, among those of `Halvings`. Slot 0 holds zeros.
END_SLOT = 1

_GOLDEN = 0x9E3779B97F4A7C15


class Bridge(NamedTuple):
    """Level l sets the Brownian motion at node `nodes[l, 0]` from nodes `nodes[l, 1:]`."""

    nodes: IntArray
    weights: Single  # of the left node, the right node and the draw
    inverse_roots: Single  # 1 / sqrt(step), for the main steps that are taken
    columns: IntArray  # [level, driver]: its index in `dimensions`, or -1 for a pseudo-random draw
    dimensions: IntArray  # of the Sobol points
    scrambles: Words  # [place, 2, lane]


class Halvings(NamedTuple):
    """The plan by which side steps fill in the Brownian motions within a main step: see
    `time_grid`.

    A *slot* is scratch for the motions at one time, and a halving fills one from two others and a
    draw. Step s takes the halvings from `firsts[s]` to `firsts[s + 1]`, and then reads the slot
    `results[s]`.
    """

    firsts: IntArray
    results: IntArray
    main_rows: IntArray  # by main step: the rows of its draws that any step reads
    slots: IntArray  # [halving]: the slot to fill, and those to its left and right
    weights: Single  # [halving]: of the left slot, the right slot and the draw
    keys: IntArray  # [halving]: the position that keys its draws
    rows: IntArray  # [halving]: how many Brownian motions it fills


def stream_key(seed: int, stream: int) -> int:
    return int(np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)[0])


def build_bridge(times: FloatArray, steps: int, key: int) -> Bridge:
    """The part of the bridge over all the `times` that its first `steps` need."""
    nodes, weights, ranks = _levels(times.tobytes())
    is_needed = nodes[:, 1] < steps
    ranks = ranks[is_needed]
    dimensions = np.sort(ranks[ranks < _SOBOL_DIMENSIONS])
    words = np.random.SeedSequence(key).generate_state(_SOBOL_DIMENSIONS * 2 * REPLICATES)
    return Bridge(
        nodes=nodes[is_needed],
        weights=weights[is_needed],
        inverse_roots=(np.diff(times[: steps + 1]) ** -0.5).astype(np.float32),
        columns=np.where(ranks < _SOBOL_DIMENSIONS, np.searchsorted(dimensions, ranks), -1),
        dimensions=dimensions,
        scrambles=np.tile(words.reshape(-1, 2, REPLICATES)[dimensions], LANES // REPLICATES),
    )


@lru_cache(16)
def _levels(packed_times: bytes) -> tuple[IntArray, Single, IntArray]:
    """The bridge's nodes and weights, by repeated halving, and ranks `[level, bridged driver]`.

    The rank is the draw's Sobol dimension. The best go to the draws that make up the largest share
    of the variance by their own time, so that trades of any length have some.
    """
    times = np.frombuffer(packed_times)
    last = len(times) - 1
    nodes, weights = [(last, 0, 0)][:last], [(0.0, 0.0, np.sqrt(times[last]))][:last]
    spans = deque([(0, last)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            before, after = times[middle] - times[left], times[right] - times[middle]
            whole = before + after
            nodes.append((middle, left, right))
            weights.append((after / whole, before / whole, np.sqrt(before * after / whole)))
            spans += [(left, middle), (middle, right)]
    indices, shares = np.array(nodes, np.int64).reshape(-1, 3), np.array(weights).reshape(-1, 3)
    worth = np.outer(shares[:, 2] ** 2 / times[indices[:, 0]], _IMPORTANCE)
    ranks = np.argsort(np.argsort(-worth, axis=None, kind="stable")).reshape(worth.shape)
    return indices, shares.astype(np.float32), ranks


def sobol_points(bridge: Bridge, first_block: int, blocks: int) -> Words:
    """The unscrambled points `[point, index]` that these blocks of lanes use."""
    each = LANES // REPLICATES
    index = np.arange(first_block * each, (first_block + blocks) * each)
    points = np.zeros((len(index), len(bridge.dimensions)), np.uint32)
    for bit, direction in enumerate(_directions(int(index[-1]).bit_length() * bool(points.size))):
        points[index >> bit & 1 == 1] ^= direction[bridge.dimensions]
    return points


_known_directions: list[Words] = []


def _directions(bits: int) -> list[Words]:
    """Sobol's direction numbers. In scipy's Gray-code order, number b is point 2^(b+1) - 1."""
    if len(_known_directions) < bits:
        from scipy.stats import qmc  # slow to import, and pseudo-random runs do without it

        engine = qmc.Sobol(_SOBOL_DIMENSIONS, scramble=False)
        engine.random(1)
        found = []
        for bit in range(bits):
            if skipped := 2 ** (bit + 1) - 1 - engine.num_generated:
                engine.fast_forward(skipped)
            found.append((engine.random(1)[0] * 2.0**32).astype(np.uint32))
        if len(found) > len(_known_directions):  # another thread may have found more meanwhile
            _known_directions[:] = found
    return _known_directions[:bits]


@inlined
def _mix(state: int) -> int:
    """The output function of SplitMix64."""
    state = (state ^ (state >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> u64(27))) * u64(0x94D049BB133111EB)
    return state ^ (state >> u64(31))


@inlined
def _hash(x: int) -> int:
    """Two rounds of multiply and shift, with the constants of Wellons's `lowbias32`."""
    x = u32(u32(x ^ (x >> u32(16))) * u32(0x7FEB352D))
    x = u32(u32(x ^ (x >> u32(15))) * u32(0x846CA68B))
    return u32(x ^ (x >> u32(16)))


@inlined
def _scramble(x: int, offset: int, factor: int) -> int:
    """A nested scramble in the manner of Laine and Karras: each bit hashes the bits above it.

    `x` is the point with its bits reversed.
    """
    x = u32(x ^ u32(x * u32(0x3D20ADEA)))
    x = u32(u32(x + offset) * u32(factor | u32(1)))
    x = u32(x ^ u32(x * u32(0x05526C56)))
    x = u32(x ^ u32(x * u32(0x53A22864)))
    return u32(reverse_bits(x))


@uncounted
def fill_keys(keys: Words, key: int, first_path: int) -> None:
    """`keys` has three rows of lanes, end to end: the halves of each path's key, and a spare."""
    for lane in range(LANES):
        whole = _mix(u64(key) + u64(first_path + lane) * u64(_GOLDEN))
        keys[lane], keys[LANES + lane] = u32(whole), u32(whole >> u64(32))


@uncounted
def fill_normals(keys: Words, step: int, index: int, rows: Single) -> None:
    """Fill whole pairs of the flattened `rows` with the step's normals, from pair `index` on."""
    for pair in range(len(rows) // (2 * LANES)):
        counter = _mix(u64((step << 8) + index + pair + 1) * u64(_GOLDEN))
        low, high, both = u32(counter), u32(counter >> u64(32)), rows[2 * LANES * pair :]
        for lane in range(LANES):
            keys[2 * LANES + lane] = _hash(u32(keys[lane] + low))
        for lane in range(LANES):
            both[lane] = normal_radius(keys[2 * LANES + lane])
        for lane in range(LANES):
            angle = _hash(u32(u32(keys[LANES + lane] ^ high) + keys[2 * LANES + lane]))
            both[lane], both[LANES + lane] = normal_pair(both[lane], angle)


@uncounted
def bridge_drivers(
    bridge: Bridge, points: Words, keys: Words, drivers: Single, motion: Single, draws: Single
) -> None:
    """Fill `drivers[main step, driver]` with standard normals, from the increments of the bridges.

    `motion[node, bridged driver]` must be zero at node 0, and `draws` is scratch.
    """
    lanes = keys[2 * LANES :]
    for level in range(len(bridge.nodes)):
        node, left, right = bridge.nodes[level]
        by_left, by_right, by_draw = bridge.weights[level]
        fill_normals(keys, node - 1, 0, draws.reshape(-1))
        # Driver 1, the rest of the vol's mean over the step, is not bridged.
        for lane in range(LANES if node <= len(drivers) else 0):
            drivers[node - 1, 1, lane] = draws[1, lane]
        for rank in range(len(_BRIDGED)):
            draw, index = draws[_BRIDGED[rank]], bridge.columns[level, rank]
            if index >= 0:
                for point in range(LANES // REPLICATES):
                    word = reverse_bits(points[point, index])
                    for lane in range(REPLICATES):
                        lanes[point * REPLICATES + lane] = word
                offsets, factors = bridge.scrambles[index, 0], bridge.scrambles[index, 1]
                for lane in range(LANES):
                    draw[lane] = normal_quantile(
                        _scramble(lanes[lane], offsets[lane], factors[lane])
                    )
            own, before, after = motion[node, rank], motion[left, rank], motion[right, rank]
            for lane in range(LANES):
                own[lane] = by_left * before[lane] + by_right * after[lane] + by_draw * draw[lane]
    for step in range(len(drivers)):
        scale = bridge.inverse_roots[step]
        for rank in range(len(_BRIDGED)):
            own, before = drivers[step, _BRIDGED[rank]], motion[step, rank]
            after = motion[step + 1, rank]
            for lane in range(LANES):
                own[lane] = (after[lane] - before[lane]) * scale


@uncounted
def fill_side_draws(
    halvings: Halvings,
    step: int,
    scale: float,
    keys: Words,
    slots: Single,
    draws: Single,
    wanted: int,
) -> None:
    """Fill the `wanted` rows of a side step's standard normals. `scale` is 1 / sqrt(step).

    The new draws are antithetic: the second half of a block's paths has the first half's, negated.
    Each path is in the same replicate as its twin, so what is linear in those draws adds no noise.
    """
    for halving in range(halvings.firsts[step], halvings.firsts[step + 1]):
        by_left, by_right, by_draw = halvings.weights[halving]
        slot, left, right = halvings.slots[halving]
        own, before, after, rows = slots[slot], slots[left], slots[right], halvings.rows[halving]
        fill_normals(keys, halvings.keys[halving], 0, draws[: (rows + 3) // 4 * 2 * LANES])
        for row in range(rows):
            at, new = row * LANES, draws[row * _HALF :]
            total, first, second = own[at:], before[at:], after[at:]
            for k in range(_HALF):
                total[k] = by_left * first[k] + by_right * second[k] + by_draw * new[k]
            for k in range(_HALF):
                mean = by_left * first[_HALF + k] + by_right * second[_HALF + k]
                total[_HALF + k] = mean - by_draw * new[k]
    motion = slots[halvings.results[step]]
    for k in range(wanted * LANES):
        draws[k] = scale * motion[k]
