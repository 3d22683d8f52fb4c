"""The compiled loops.

A state is a flat float64 array of packs: WIDTH real parts, then their WIDTH imaginary parts. In
registers a pack is a pair (real, imaginary) of lanes. Each pass (see layout.py) copies a tile of
packs into scratch memory, mixes its sites there, and copies it back. Lanes never meet inside a
tile, so mixing reads like scalar code. `work` is always an `engine.Workspace`.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from evq.quantum.fast.butterflies import (
    mix_dense_2,
    mix_dense_3,
    mix_dense_4,
    mix_dense_5,
    mix_qubit,
    mix_ququart,
    mix_ququint,
    mix_qutrit,
    mix_two_qubits,
)
from evq.quantum.fast.compiling import compiled, helper, inlined
from evq.quantum.fast.lanes import (
    WIDTH,
    fma,
    library_cos,
    library_sin,
    load,
    nearest_whole,
    negated_if_odd,
    prefetch,
    spread,
    store,
    total,
    transpose,
)
from evq.quantum.fast.layout import Layout

Array = np.ndarray
Pack = tuple[Any, Any]
PACK = 2 * WIDTH
ONE, FORTH, BACK = np.int64(1), np.bool_(False), np.bool_(True)
"""Numba would compile a helper once for each literal that it is called with."""


# Complex arithmetic on packs


@inlined
def get(state: Array, pack: int) -> Pack:
    return load(state, PACK * pack), load(state, PACK * pack + WIDTH)


@inlined
def put(state: Array, pack: int, z: Pack) -> None:
    store(state, PACK * pack, z[0])
    store(state, PACK * pack + WIDTH, z[1])


@inlined
def plus(a: Pack, b: Pack) -> Pack:
    return a[0] + b[0], a[1] + b[1]


@inlined
def minus(a: Pack, b: Pack) -> Pack:
    return a[0] - b[0], a[1] - b[1]


@inlined
def product(a: Pack, b: Pack) -> Pack:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def conjugate_product(a: Pack, b: Pack) -> Pack:
    return a[0] * b[0] + a[1] * b[1], a[0] * b[1] - a[1] * b[0]


@inlined
def times(u: complex, a: Pack) -> Pack:
    return u.real * a[0] - u.imag * a[1], u.real * a[1] + u.imag * a[0]


# The cost layer


def _series(degree: int) -> tuple[float, ...]:
    """Fit sin (odd `degree`) or cos over ±π/2, and list the coefficients, highest power first."""
    taylor = [0.0] * 24
    for k in range(degree % 2, 24, 2):
        taylor[k] = (-1) ** (k // 2) / math.factorial(k)
    even_error = Polynomial(taylor).convert([-1.575, 1.575], Chebyshev).cutdeg(degree)
    return tuple(even_error.convert(kind=Polynomial).coef[::-2].tolist())


TWO_PI, TWO_PI_REST = 2 * math.pi, 2.4492935982947064e-16
SINE, COSINE = _series(13), _series(14)
LARGEST_FAST_PHASE = 1e13


@inlined
def reduced(x: Any) -> tuple[Any, Any]:
    """Split x into a rest and whole half turns. With π in two parts, nothing of it is lost."""
    half_turns = nearest_whole(x * (2 / TWO_PI))
    return fma(half_turns, -TWO_PI_REST / 2, fma(half_turns, -TWO_PI / 2, x)), half_turns


@inlined
def polynomial(coefficients: Any, x: Any, scale: float) -> Any:
    """Use Horner's rule on the even and the odd powers apart, so that the two chains overlap."""
    square = x * x
    one, other = spread(scale * coefficients[0]), spread(scale * coefficients[1])
    for k in range(2, len(coefficients)):
        one, other = other, one * square + scale * coefficients[k]
    return one * x + other


@inlined
def exp_i(angle: tuple[Any, Any], scale: float) -> Pack:
    """Return scale · (cos x + i sin x) to 1e-13, given `reduced(x)`."""
    x, half_turns = angle
    square = x * x
    sine, cosine = polynomial(SINE, square, scale), polynomial(COSINE, square, scale)
    return negated_if_odd(cosine, half_turns), sine * negated_if_odd(x, half_turns)


@inlined
def packs_used(layout: Layout) -> int:
    return (layout.columns + WIDTH - 1) // WIDTH


@partial(helper, inline="always")
def row_energies(work: Any, row: int) -> Array:
    """Return a row's energies. Its padding holds no amplitude, so any may follow them."""
    start = row * work.layout.columns
    beyond = start - len(work.energies)
    return (
        work.energies[start:]
        if beyond + work.layout.columns + WIDTH <= 0
        else work.tail[beyond - WIDTH :]
    )


@helper
def apply_phase(
    work: Any, source: Array, target: Array, job: int, gamma: float, scale: float, scratch: Array
) -> None:
    """Write scale · exp(−iγH) · source to one job's rows of `target`."""
    layout = work.layout
    for row in range(WIDTH * job, min(WIDTH * (job + 1), layout.rows)):
        energies, first = row_energies(work, row), row * layout.row_packs
        if abs(gamma) * work.largest <= LARGEST_FAST_PHASE:
            # In one loop, the chain of steps would be too long for the processor to overlap.
            for pack in range(packs_used(layout)):
                put(scratch, pack, reduced(-gamma * load(energies, WIDTH * pack)))
            for pack in range(packs_used(layout)):
                phase = exp_i(get(scratch, pack), scale)
                put(target, first + pack, product(phase, get(source, first + pack)))
        else:
            for pack in range(packs_used(layout)):
                x = -gamma * load(energies, WIDTH * pack)
                phase = scale * library_cos(x), scale * library_sin(x)
                put(target, first + pack, product(phase, get(source, first + pack)))


# The unitary of one site

SYMMETRY_TOLERANCE = 1e-13
SMALLEST_COSINE = 1e-3
"""A rotation is divided by its cosine. Forty such sites still leave room to square an amplitude."""


@compiled
def spectrum(
    matrix: Array, diagonal: Array, beta1: float, beta2: float
) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, V and V† of β1·matrix + β2·diagonal, which is real if it can be."""
    d = len(diagonal)
    generator = np.empty((d, d), matrix.dtype)
    for a in range(d):
        for b in range(d):
            generator[a, b] = beta1 * matrix[a, b]
        generator[a, a] += beta2 * diagonal[a]
    values, found = np.linalg.eigh(generator)
    vectors, inverse = np.empty((d, d), np.complex128), np.empty((d, d), np.complex128)
    for a in range(d):
        for k in range(d):
            vectors[a, k], inverse[k, a] = found[a, k], found[a, k].conjugate()
    return values, vectors, inverse


@compiled
def layer_gates(dims: Array, mixers: Any, beta1: float, beta2: float, us: Any) -> complex:
    """Fill `us` for one layer. Returns the factor by which the simplified gates fall short."""
    shortfall = 1 + 0j
    for kind in range(len(dims)):
        d = dims[kind]
        matrix = mixers.matrices[kind]
        u = np.zeros((d, d), np.complex128)
        if d == 2:
            qubit_unitary(matrix, beta1, u)
        elif 3 <= d <= 4 and is_mirrored(matrix, d):
            mirrored_unitary(matrix, mixers.diagonals[kind], beta1, beta2, u)
        else:
            values, vectors, inverse = spectrum(matrix, mixers.diagonals[kind, :d], beta1, beta2)
            for k in range(d):
                phase = complex(math.cos(values[k]), -math.sin(values[k]))
                for b in range(d):
                    inverse[k, b] *= phase
            if d > 5:
                np.dot(vectors, inverse, u)
            else:  # A call to BLAS would cost more than the product.
                for a, k, b in np.ndindex(d, d, d):
                    u[a, b] += vectors[a, k] * inverse[k, b]
        us.mirrored[kind], factor = simplify(u, us.entries[kind])
        us.scales[kind] = abs(factor)
        for _ in range(mixers.counts[kind]):
            shortfall *= factor
    return shortfall


@helper
def qubit_unitary(m: Array, beta: float, u: Array) -> None:
    """Write exp(−iβm) in closed form, since a call to LAPACK costs as much as a small layer."""
    mean, tilt = (m[0, 0].real + m[1, 1].real) / 2, (m[0, 0].real - m[1, 1].real) / 2
    radius = math.hypot(tilt, abs(m[0, 1]))
    phase = complex(math.cos(beta * mean), -math.sin(beta * mean))
    cos = phase * math.cos(beta * radius)
    sin = -1j * phase * (math.sin(beta * radius) / radius if radius else 0.0)
    u[0, 0], u[0, 1] = cos + sin * tilt, sin * m[0, 1]
    u[1, 0], u[1, 1] = sin * m[1, 0], cos - sin * tilt


@helper
def is_mirrored(m: Array, d: int) -> bool:
    """Say whether reversing the levels leaves the matrix exactly as it is."""
    for a, b in np.ndindex(d, d):  # noqa: SIM110, since Numba compiles no generator.
        if m[a, b] != m[d - 1 - a, d - 1 - b]:
            return False
    return True


@compiled
def mirrored_unitary(m: Array, diagonal: Array, beta1: float, beta2: float, u: Array) -> None:
    """Write exp(−i(β1·m + β2·diagonal)) for a mirrored m of three or four levels, in closed form.

    It acts as one qubit on the sums of mirrored levels, and as another on their differences.
    """
    d = len(u)
    block, gate = np.empty((2, 2), np.complex128), np.empty((2, 2), np.complex128)
    norms = (1.0, 1.0 if d == 4 else math.sqrt(2))  # A middle level is its own mirror.
    for sign in (1.0, -1.0):
        for a, b in np.ndindex(2, 2):
            block[a, b] = beta1 * (m[a, b] + sign * m[a, d - 1 - b]) / (norms[a] * norms[b])
        for a in range(2):
            block[a, a] += beta2 * diagonal[a]
        qubit_unitary(block, 1.0, gate)
        for a, b in np.ndindex(2, 2):
            part = gate[a, b] / (2 * norms[a] * norms[b])
            u[a, b] += part
            u[a, d - 1 - b] += sign * part
            u[d - 1 - a, b] += sign * part
            u[d - 1 - a, d - 1 - b] += part


@helper
def simplify(u: Array, entries: Array) -> tuple[bool, complex]:
    """Write u's cheapest form. Returns whether that is mirrored, and the factor taken out of it.

    If reversing the levels leaves u unchanged, it splits into two diagonal blocks of half the
    size, one for sums of mirrored levels and one for their differences. The butterflies of up to
    four levels also need u to be symmetric, as it is for any real mixer.
    """
    d, half, asymmetry = len(u), len(u) // 2, 0.0
    for a in range(d):
        for b in range(d):
            entries[a, b], change = u[a, b], u[a, b] - u[d - 1 - a, d - 1 - b]
            skew = u[a, b] - u[b, a] if d <= 4 else 0j
            for part in (change.real, change.imag, skew.real, skew.imag):
                asymmetry = max(asymmetry, abs(part))
    if d == 1:
        return True, u[0, 0]
    if asymmetry > SYMMETRY_TOLERANCE or (d == 2 and abs(u[0, 0]) < SMALLEST_COSINE):
        return False, 1 + 0j
    if d == 2:
        entries[0, 1] = u[0, 1] / u[0, 0]
        return True, u[0, 0]
    if d == 3:
        factor = u[0, 0] - u[0, 2]
        for a, b in ((0, 1), (0, 2), (1, 1)):
            entries[a, b] /= factor
        return True, factor
    for a in range(d - half):
        for b in range(d - half):
            entries[a, b] = (u[a, b] + u[a, d - 1 - b]) * 0.5
            if max(a, b) < half:
                entries[d - half + a, d - half + b] = (u[a, b] - u[a, d - 1 - b]) * 0.5
    return True, 1 + 0j


# The mixer on one tile


@inlined
def multiply_block(u: Array, first: int, end: int, spare: Array, offset: int) -> None:
    """Multiply packs of `spare` by a diagonal block of u, into those `offset` further on."""
    for pair in range((end - first + 1) // 2):  # Two rows at a time keep the multipliers busy.
        row = first + 2 * pair
        other = min(row + 1, end - 1)
        one = two = (spread(0), spread(0))
        for level in range(first, end):
            x, column = get(spare, level), np.uint64(level)
            one, two = plus(one, times(u[row, column], x)), plus(two, times(u[other, column], x))
        put(spare, offset + row, one)
        put(spare, offset + other, two)


@helper
def mix_any(
    tile: Array, size: int, stride: int, pitch: int, u: Array, d: int, pairs: int, spare: Array
) -> None:
    """Mix a wide site. The outer `pairs` of levels, all or none, mix as sums and differences."""
    evens = d - pairs
    for block in range(0, size, d * stride):
        for low in range(block, block + stride, pitch):
            high = low + (d - 1) * stride
            for k in range(pairs):
                a, b = get(tile, low + k * stride), get(tile, high - k * stride)
                put(spare, k, plus(a, b))
                put(spare, evens + k, minus(a, b))
            for k in range(pairs, evens):
                put(spare, k, get(tile, low + k * stride))
            multiply_block(u, 0, evens, spare, d)
            multiply_block(u, evens, d, spare, d)
            for k in range(pairs):
                a, b = get(spare, d + k), get(spare, d + evens + k)
                put(tile, low + k * stride, plus(a, b))
                put(tile, high - k * stride, minus(a, b))
            for k in range(pairs, evens):
                put(tile, low + k * stride, get(spare, d + k))


@helper
def mix_tile(
    tile: Array, size: int, pitch: int, dims: Array, kinds: Array, us: Any, spare: Array
) -> None:
    """Mix every site of a tile, whose packs lie `pitch` apart."""
    site, size, stride = len(dims) - 1, size * pitch, pitch
    while site >= 0:
        d, u, mirrored = dims[site], us.entries[kinds[site]], us.mirrored[kinds[site]]
        if d > 5:
            mix_any(tile, size, stride, pitch, u, d, d // 2 if mirrored else 0, spare)
        elif not mirrored:
            if d == 2:
                mix_dense_2(tile, size, stride, pitch, u)
            elif d == 3:
                mix_dense_3(tile, size, stride, pitch, u)
            elif d == 4:
                mix_dense_4(tile, size, stride, pitch, u)
            else:
                mix_dense_5(tile, size, stride, pitch, u)
        elif d == 2 and site > 0 and kinds[site - 1] == kinds[site]:
            mix_two_qubits(tile, size, stride, pitch, u)
            site, d = site - 1, 4
        elif d == 2:
            mix_qubit(tile, size, stride, pitch, u)
        elif d == 3:
            mix_qutrit(tile, size, stride, pitch, u)
        elif d == 4:
            mix_ququart(tile, size, stride, pitch, u)
        elif d == 5:
            mix_ququint(tile, size, stride, pitch, u)
        site, stride = site - 1, stride * d


# Moving tiles between the state and scratch memory


@inlined
def move_rows(state: Array, tile: Array, first: int, layout: Layout, back: bool) -> None:
    """Turn WIDTH rows into the lanes of one tile, or the reverse."""
    row_packs = layout.row_packs
    for pack in range(packs_used(layout)):
        for part in (0, WIDTH):
            in_state, in_tile = PACK * (first + pack) + part, PACK * WIDTH * pack + part
            if back:
                transpose(tile, in_tile, PACK, state, in_state, PACK * row_packs)
            else:
                transpose(state, in_state, PACK * row_packs, tile, in_tile, PACK)


@helper
def move_tiles(state: Array, tiles: Array, layout: Layout, step: int, job: int, back: bool) -> int:
    """Copy the tiles of one job of a pass, or copy them back. Returns their number."""
    size, stride = layout.passes[step, 2], layout.passes[step, 3]
    if step == 0:
        move_rows(state, tiles, job * WIDTH * layout.row_packs, layout, back)
        return 1
    block, column = divmod(job, -(-stride // layout.tiles_at_once))
    column *= layout.tiles_at_once
    first, count = block * size * stride + column, min(layout.tiles_at_once, stride - column)
    for k in range(size):
        for tile in range(count):
            for line in range(0, PACK, 8):  # The processor does not foresee the jump to a new run.
                prefetch(state, PACK * (first + (k + 4) * stride + tile) + line)
            if back:
                put(state, first + k * stride + tile, get(tiles, tile * (size + 1) + k))
            else:
                put(tiles, tile * (size + 1) + k, get(state, first + k * stride + tile))
    return count


@inlined
def tile_start(tile: int, size: int) -> int:
    """Locate a tile. They lie a pack apart, since power-of-two distances collide in the cache."""
    return PACK * tile * (size + 1)


# Circuits. An empty `source` stands for the initial state.


@compiled
def run_pass(work: Any, source: Array, step: int, gamma: float, scale: float, thread: int) -> None:
    """Do one thread's share of one pass. A layer's first takes `source` to `work.state`."""
    layout, state, us, threads = work.layout, work.state, work.unitaries, len(work.spare)
    tiles, spare = work.tiles[thread], work.spare[thread]
    first, end, size, stride, jobs = layout.passes[step]
    dims, kinds = work.dims[first:end], work.kinds[first:end]
    for job in range(jobs * thread // threads, jobs * (thread + 1) // threads):
        if step == 0:
            if not len(source):
                prepare_rows(state, work.start_rows, work.start_columns, WIDTH * job)
            apply_phase(work, source if len(source) else state, state, job, gamma, scale, tiles)
        elif layout.tiles_at_once == 1 and (stride % 2 or size <= 8):
            # These packs cannot crowd each other out of the cache, so they need no copy.
            block, column = divmod(job, stride)
            if column % layout.row_packs < packs_used(layout):
                start = PACK * (block * size * stride + column)
                mix_tile(state[start:], size, stride, dims, kinds, us, spare)
            continue
        for tile in range(move_tiles(state, tiles, layout, step, job, FORTH)):
            mix_tile(tiles[tile_start(tile, size) :], size, ONE, dims, kinds, us, spare)
        move_tiles(state, tiles, layout, step, job, BACK)


@compiled
def run_circuit(work: Any, mixers: Any, source: Array, angles: Array, phase: complex) -> complex:
    """Run layers on one thread. Return `phase` times the global phase that they leave out."""
    for layer in range(len(angles)):
        gamma, beta1, beta2 = angles[layer, 0], angles[layer, 1], angles[layer, 2]
        shortfall = layer_gates(work.distinct_dims, mixers, beta1, beta2, work.unitaries)
        scale, phase = size_and_turned(shortfall, phase)
        for step in range(len(work.layout.passes)):
            run_pass(work, source, step, gamma, scale, ONE - 1)
        source = work.state
    return phase


@compiled
def size_and_turned(factor: complex, phase: complex) -> tuple[float, complex]:
    """Split `factor` into its size and a turn of `phase`. Python may round that differently."""
    return abs(factor), phase * (factor / abs(factor))


@helper
def prepare_rows(state: Array, rows: Array, columns: Array, first_row: int) -> None:
    """Write WIDTH rows of the product state that the circuit starts from."""
    row_packs = len(columns) // PACK
    for row in range(first_row, first_row + WIDTH):
        factor = rows[row]
        for pack in range(row_packs):
            put(state, row * row_packs + pack, times(factor, get(columns, pack)))


# Measurement


@inlined
def born(state: Array, pack: int) -> Any:
    real, imaginary = get(state, pack)
    return real * real + imaginary * imaginary


@compiled
def sample(state: Array, columns: int, row_packs: int, uniforms: Array, found: Array) -> None:
    """Invert the cumulative Born distribution at sorted `uniforms`, in one walk."""
    shot, below, last = 0, 0.0, 0
    for pack in range(0, len(state) // PACK, 2):
        mass = total(born(state, pack) + born(state, pack + 1))
        if mass > 0:
            last = pack
        while uniforms[shot] < below + mass:
            found[shot] = pick(state, pack, uniforms[shot] - below, columns, row_packs)
            shot += 1
            if shot == len(uniforms):
                return
        below += mass
    # Round-off can leave the total just short of a uniform.
    for rest in range(shot, len(uniforms)):
        found[rest] = pick(state, last, math.inf, columns, row_packs)


@inlined
def pick(state: Array, pack: int, rest: float, columns: int, row_packs: int) -> int:
    """Find the flat index at which `rest` runs out in two packs; never one of probability zero."""
    chosen = 0
    for lane in range(2 * WIDTH):
        real = np.uint64(PACK * (pack + lane // WIDTH) + lane % WIDTH)
        probability = state[real] ** 2 + state[real + np.uint64(WIDTH)] ** 2
        chosen = lane if (rest >= 0) & (probability > 0) else chosen
        rest -= probability
    row, column = divmod(WIDTH * pack + chosen, WIDTH * row_packs)
    return row * columns + column


@compiled
def expectation(state: Array, energies: Array) -> float:
    mean = spread(0)
    for pack in range(len(state) // PACK):
        mean = mean + born(state, pack) * load(energies, WIDTH * pack)
    return total(mean)


@compiled
def mean_energy(work: Any) -> float:
    mean, length = 0.0, PACK * packs_used(work.layout)
    for row in range(work.layout.rows):
        start = PACK * row * work.layout.row_packs
        mean += expectation(work.state[start : start + length], row_energies(work, row))
    return mean


@compiled
def write_probabilities(state: Array, layout: Layout, found: Array) -> None:
    """Write each state's probability into `found`, which needs WIDTH places to spare."""
    for row in range(layout.rows):
        for pack in range(packs_used(layout)):
            store(
                found,
                row * layout.columns + WIDTH * pack,
                born(state, row * layout.row_packs + pack),
            )


# The adjoint method: run |ψ⟩ and |λ⟩ = H|ψ⟩ backwards together. An angle whose gate has the
# derivative −iK·gate contributes 2 Im ⟨λ|K|ψ⟩.


@compiled
def start_adjoint(work: Any, adjoint: Array, unit: float) -> None:
    """Write |λ⟩ = H|ψ⟩, in multiples of `unit`."""
    row_packs = work.layout.row_packs
    for row in range(work.layout.rows):
        energies = row_energies(work, row)
        for pack in range(packs_used(work.layout)):
            energy = load(energies, WIDTH * pack) * (1 / unit)
            real, imaginary = get(work.state, row * row_packs + pack)
            put(adjoint, row * row_packs + pack, (energy * real, energy * imaginary))


@helper
def add_overlaps(
    adjoint: Array, tile: Array, size: int, stride: int, d: int, weight: float, overlaps: Array
) -> None:
    """Add ⟨λ|a⟩⟨b|ψ⟩ − ⟨ψ|a⟩⟨b|λ⟩ of one site, for b ≤ a. The trace gives the first entry."""
    for a in range(1, d):
        for b in range(a + 1):
            forth = back = (spread(0), spread(0))
            block = 0
            while block < size:
                for i in range(block, block + stride):
                    at_a, at_b = i + a * stride, i + b * stride
                    forth = plus(forth, conjugate_product(get(adjoint, at_a), get(tile, at_b)))
                    back = plus(back, conjugate_product(get(tile, at_a), get(adjoint, at_b)))
                block += d * stride
            real, imaginary = minus(forth, back)
            overlaps[a, b] += complex(weight * total(real), weight * total(imaginary))


@helper
def gamma_slope(work: Any, adjoint: Array, job: int) -> float:
    slope, row_packs = spread(0), work.layout.row_packs
    for row in range(WIDTH * job, min(WIDTH * (job + 1), work.layout.rows)):
        energies, first = row_energies(work, row), row * row_packs
        for pack in range(packs_used(work.layout)):
            overlap = conjugate_product(get(adjoint, first + pack), get(work.state, first + pack))
            slope = slope + overlap[1] * load(energies, WIDTH * pack)
    return 2 * total(slope)


@compiled
def undo_pass(work: Any, adjoint: Array, gamma: float, overlaps: Array) -> float:
    """Undo a layer on both states, add to `overlaps`, and return ∂/∂γ."""
    layout, state, us, spare = work.layout, work.state, work.unitaries, work.spare[0]
    tiles, adjoint_tiles = work.tiles[0], work.tiles[-1]
    slope, scale = 0.0, 1.0
    for step in range(len(layout.passes) - 1, -1, -1):
        first, end, size, _, jobs = layout.passes[step]
        dims, kinds, weight = work.dims[first:end], work.kinds[first:end], scale * scale
        for kind in kinds:
            scale *= us.scales[kind]
        for job in range(jobs):
            move_tiles(adjoint, adjoint_tiles, layout, step, job, FORTH)
            for tile in range(move_tiles(state, tiles, layout, step, job, FORTH)):
                start, stride = tile_start(tile, size), size
                left, right = adjoint_tiles[start:], tiles[start:]
                for site in range(len(dims)):
                    d = dims[site]
                    stride //= d
                    add_overlaps(left, right, size, stride, d, weight, overlaps[kinds[site]])
                mix_tile(left, size, ONE, dims, kinds, us, spare)
                mix_tile(right, size, ONE, dims, kinds, us, spare)
            move_tiles(state, tiles, layout, step, job, BACK)
            move_tiles(adjoint, adjoint_tiles, layout, step, job, BACK)
            if step == 0:
                apply_phase(work, state, state, job, -gamma, scale, tiles)
                apply_phase(work, adjoint, adjoint, job, -gamma, scale, tiles)
                slope += gamma_slope(work, adjoint, job)
    return slope


@compiled
def beta_slopes(
    dims: Array, mixers: Any, beta1: float, beta2: float, overlaps: Array
) -> tuple[float, float]:
    """Contract the overlaps with K, which the Daleckii-Krein formula gives in the eigenbasis."""
    slope1 = slope2 = 0.0
    for kind in range(len(dims)):
        d, matrix = dims[kind], mixers.matrices[kind]
        values, vectors, inverse = spectrum(matrix, mixers.diagonals[kind, :d], beta1, beta2)
        r = np.zeros((d, d), np.complex128)  # A slope is the trace of K·r.
        for a in range(1, d):
            for b in range(a + 1):
                r[b, a] = -1j * overlaps[kind, a, b]
                r[a, b] = r[b, a].conjugate()
            r[0, 0] -= r[a, a]  # ⟨λ|ψ⟩ = ⟨H⟩ is real, so r has no trace.
        r = np.dot(np.dot(inverse, r), vectors)
        for j in range(d):
            for k in range(d):
                half = (values[j] - values[k]) / 2
                sinc = math.sin(half) / half if half else 1.0
                r[j, k] *= sinc * complex(math.cos(half), math.sin(half))
        r = np.dot(np.dot(vectors, r), inverse)
        for a in range(d):
            slope2 += mixers.diagonals[kind, a] * r[a, a].real
            for b in range(d):
                slope1 += (matrix[a, b] * r[b, a]).real
    return slope1, slope2


def run_backwards(
    work: Any, mixers: Any, adjoint: Array, angles: Array, observed: Any = None
) -> Array:
    """Return the gradient of ⟨H⟩, given the circuit's final state, which it uses up.

    `observed` is `work` with other energies, whose mean then takes the place of ⟨H⟩.
    """
    observed = observed or work
    unit, slopes = max(observed.largest, 1.0), []
    start_adjoint(observed, adjoint, unit)
    for gamma, beta1, beta2 in reversed(angles.tolist()):
        overlaps = np.zeros(work.unitaries.entries.shape, complex)
        layer_gates(work.distinct_dims, mixers, -beta1, -beta2, work.unitaries)
        by_gamma = undo_pass(work, adjoint, gamma, overlaps)
        by_betas = beta_slopes(work.distinct_dims, mixers, beta1, beta2, overlaps)
        slopes.append([unit * slope for slope in (by_gamma, *by_betas)])
    return np.array(slopes[::-1])
