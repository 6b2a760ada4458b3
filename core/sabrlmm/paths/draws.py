"""Counter-based draws: each is a function of the seed, the stream, the path and its place in it.

Each path and each place has a 64-bit key from SplitMix64, and a pseudo-random draw hashes the two
together in 32-bit halves, which every vector unit can multiply. With Sobol sampling, a few drivers
(the vol's, and the smoothest shapes of the curve's shock) are built by a Brownian bridge whose
coarse levels come from Sobol points. All else stays pseudo-random.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import inlined, uncounted
from sabrlmm.paths._fastmath import (
    f32,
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
# Path p is point p // REPLICATES of scramble p % REPLICATES. The scrambles are independent, so
# their means give an honest standard error, and a run can stop after any number of paths.
REPLICATES = 32
# Rows of a step's drivers: the vol's shock, the rest of its average over the step, and the shapes.
SHAPES = 4
DRIVERS = 2 + SHAPES
_BRIDGED = (2, 0, 3, 4, 5)  # in order of importance
_SOBOL_LEVELS = 48

_GOLDEN = 0x9E3779B97F4A7C15


class Bridge(NamedTuple):
    """Level l sets the Brownian motion at node `nodes[l, 0]` from nodes `nodes[l, 1:]`."""

    nodes: IntArray
    weights: Single  # of the left node, the right node and the draw
    inverse_roots: Single  # 1 / sqrt(step)
    scrambles: Words  # [dimension, 2, lane]


def stream_key(seed: int, stream: int) -> int:
    return int(np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)[0])


def build_bridge(times: FloatArray, key: int) -> Bridge:
    """Halve the time line again and again. With only today in `times`, there is no bridge."""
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
    dimensions = len(_BRIDGED) * min(last, _SOBOL_LEVELS)
    words = np.random.SeedSequence(key).generate_state(dimensions * 2 * REPLICATES)
    return Bridge(
        nodes=np.array(nodes, dtype=np.int64).reshape(-1, 3),
        weights=np.array(weights, dtype=np.float32).reshape(-1, 3),
        inverse_roots=(np.diff(times) ** -0.5).astype(np.float32),
        scrambles=np.tile(words.reshape(dimensions, 2, REPLICATES), LANES // REPLICATES),
    )


def sobol_points(bridge: Bridge, first_block: int, blocks: int) -> Words:
    """The unscrambled points `[point, dimension]` that these blocks of lanes use."""
    dimensions, each = len(bridge.scrambles), LANES // REPLICATES
    if dimensions == 0:
        return np.zeros((blocks * each, 0), np.uint32)
    index = np.arange(first_block * each, (first_block + blocks) * each)
    points = np.zeros((len(index), dimensions), np.uint32)
    for bit, direction in enumerate(_directions(int(index[-1]).bit_length())):
        points[index >> bit & 1 == 1] ^= direction[:dimensions]
    return points


_known_directions: list[Words] = []


def _directions(bits: int) -> list[Words]:
    """Sobol's direction numbers. In scipy's Gray-code order, number b is point 2^(b+1) - 1."""
    if len(_known_directions) < bits:
        from scipy.stats import qmc  # slow to import, and pseudo-random runs do without it

        engine = qmc.Sobol(len(_BRIDGED) * _SOBOL_LEVELS, scramble=False)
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
def fill_normals(keys: Words, step: int, place: int, rows: Single) -> None:
    """Fill whole pairs of the flattened `rows` with the step's normals, from pair `place` on."""
    for pair in range(len(rows) // (2 * LANES)):
        counter = _mix(u64((step << 8) + place + pair + 1) * u64(_GOLDEN))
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
    bridge: Bridge, points: Words, drivers: Single, motion: Single, lanes: Words
) -> None:
    """Turn pseudo-random `drivers[step, driver]` into the steps of Sobol-led Brownian bridges."""
    for rank in range(len(_BRIDGED)):
        driver = _BRIDGED[rank]
        for lane in range(LANES):
            motion[0, lane] = 0.0
        for level in range(len(bridge.nodes)):
            draw = drivers[level, driver]
            if level < _SOBOL_LEVELS:
                dimension = level * len(_BRIDGED) + rank
                for point in range(LANES // REPLICATES):
                    word = reverse_bits(points[point, dimension])
                    for lane in range(REPLICATES):
                        lanes[point * REPLICATES + lane] = word
                offsets, factors = bridge.scrambles[dimension, 0], bridge.scrambles[dimension, 1]
                for lane in range(LANES):
                    draw[lane] = normal_quantile(
                        _scramble(lanes[lane], offsets[lane], factors[lane])
                    )
            node, left, right = bridge.nodes[level]
            by_left, by_right, by_draw = bridge.weights[level]
            for lane in range(LANES):
                mean = by_left * motion[left, lane] + by_right * motion[right, lane]
                motion[node, lane] = mean + by_draw * draw[lane]
        for step in range(len(bridge.nodes)):
            scale = bridge.inverse_roots[step]
            for lane in range(LANES):
                drivers[step, driver, lane] = (motion[step + 1, lane] - motion[step, lane]) * scale


@uncounted
def impose_shapes(shapes: Single, drivers: Single, shocks: Single, gaps: Single) -> None:
    """Replace the part of `shocks` along the orthonormal `shapes[rate]` by the step's drivers.

    The shocks stay independent standard normals, so the correlation keeps its full rank.
    """
    for shape in range(SHAPES):
        for lane in range(LANES):
            gaps[shape * LANES + lane] = drivers[2 + shape, lane]
    for i in range(len(shapes)):
        a, b, c, d = shapes[i, 0], shapes[i, 1], shapes[i, 2], shapes[i, 3]
        row = shocks[i]
        for lane in range(LANES):
            shock = row[lane]
            gaps[lane] -= a * shock
            gaps[LANES + lane] -= b * shock
            gaps[2 * LANES + lane] -= c * shock
            gaps[3 * LANES + lane] -= d * shock
    for i in range(len(shapes)):
        a, b, c, d = shapes[i, 0], shapes[i, 1], shapes[i, 2], shapes[i, 3]
        row = shocks[i]
        for lane in range(LANES):
            smooth = a * gaps[lane] + b * gaps[LANES + lane]
            row[lane] += f32(smooth + c * gaps[2 * LANES + lane] + d * gaps[3 * LANES + lane])
