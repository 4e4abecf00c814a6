"""The compiled layers that the decoders are made of.

Layers pass on a *stack*: row 0 holds the values, and row 1 + j, if present, their derivatives by
latent component j. So one pass gives a decoder's outputs and its Jacobian.
"""

import numpy as np

from ..arrays import Floats
from ..kernels.compiling import compiled
from ..kernels.lanes import WIDTH, load, multiply_add, power_of_two, repeat, store

_TILE = 4 * WIDTH
_CACHE_LINE = 64  # bytes

# For `dense`. A plain number in a kernel would have it compiled once more for each value.
ADDED, UNBIASED, VALUES_BIASED = np.int64(-1), np.int64(0), np.int64(1)

# Taylor coefficients of 2 ** x, highest first: exact to float32 for |x| <= 1/2.
_EXP2 = tuple(np.float32(np.log(2) ** n / np.prod(np.arange(1, n + 1))) for n in range(6, -1, -1))


def aligned(values: Floats) -> Floats:
    """A float32 copy that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(values.size + _CACHE_LINE, np.float32)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    copy = room[first : first + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def tiled(weights: Floats, bias: Floats) -> Floats:
    """Weights (inputs, outputs) and a bias as `dense` reads them: (tiles, 1 + inputs, 64)."""
    padded = np.pad(np.vstack([bias, weights]), [(0, 0), (0, -len(bias) % _TILE)])
    return aligned(padded.reshape(len(padded), -1, _TILE).transpose(1, 0, 2))


@compiled
def dense(inputs: Floats, tiles: Floats, biased_rows: np.int64, outputs: Floats) -> None:
    """outputs = inputs @ weights, plus the bias in the first `biased_rows` rows. All float32.

    With ADDED for that number, the products are added to what `outputs` holds.

    A tile stays in the first-level cache while all rows use it. Each output is summed in the order
    of the inputs, whatever the number of rows, which BLAS does not promise.
    """
    rows, width = outputs.shape
    depth, is_added = tiles.shape[1], biased_rows == ADDED
    zero, one, edge = repeat(np.float32(0)), repeat(np.float32(1)), np.empty(_TILE, np.float32)
    for tile in range(len(tiles)):
        filled, first = min(_TILE, width - tile * _TILE), tile * depth * _TILE
        # Four sums keep the processor busy: a tile's four quarters, or four rows of its first.
        together = 4 if filled <= WIDTH else 1
        for row in range(0, rows, together):
            biased = np.float32(row < biased_rows)
            if together == 1:
                a = b = c = d = zero
                for term in range(depth):
                    factor = repeat(inputs[row, term - 1] if term else biased)
                    at = first + term * _TILE
                    a = multiply_add(factor, load(tiles, at), a)
                    b = multiply_add(factor, load(tiles, at + WIDTH), b)
                    c = multiply_add(factor, load(tiles, at + 2 * WIDTH), c)
                    d = multiply_add(factor, load(tiles, at + 3 * WIDTH), d)
            else:
                bias, last = load(tiles, first), rows - 1
                a = multiply_add(repeat(biased), bias, zero)
                b = multiply_add(repeat(np.float32(row + 1 < biased_rows)), bias, zero)
                c = multiply_add(repeat(np.float32(row + 2 < biased_rows)), bias, zero)
                d = multiply_add(repeat(np.float32(row + 3 < biased_rows)), bias, zero)
                for term in range(depth - 1):
                    weights = load(tiles, first + (1 + term) * _TILE)
                    a = multiply_add(repeat(inputs[row, term]), weights, a)
                    b = multiply_add(repeat(inputs[min(row + 1, last), term]), weights, b)
                    c = multiply_add(repeat(inputs[min(row + 2, last), term]), weights, c)
                    d = multiply_add(repeat(inputs[min(row + 3, last), term]), weights, d)
            if filled == _TILE:
                for part, sums in enumerate((a, b, c, d)):
                    at = row * width + tile * _TILE + part * WIDTH
                    store(
                        outputs,
                        at,
                        multiply_add(one, load(outputs, at), sums) if is_added else sums,
                    )
                continue
            for part, sums in enumerate((a, b, c, d)):
                store(edge, part * WIDTH, sums)
            for each in range(min(together, rows - row)):
                for column in range(filled):
                    value, at = edge[each * WIDTH + column], tile * _TILE + column
                    outputs[row + each, at] = outputs[row + each, at] + value if is_added else value


@compiled
def latent_stack(latent: Floats, rows: int) -> Floats:
    """The stack that enters a decoder: the latent above an identity matrix."""
    stack = np.zeros((rows, len(latent)), np.float32)
    for component in range(len(latent)):
        stack[0, component] = latent[component]
    for row in range(1, rows):
        stack[row, row - 1] = 1
    return stack


@compiled
def swish_layer(stack: Floats, tiles: Floats) -> Floats:
    """A dense layer followed by swish(a) = a sigmoid(a). Units that pad the last tile give 0."""
    rows, width = len(stack), len(tiles) * _TILE
    hidden = np.empty((rows, width), np.float32)
    dense(stack, tiles, VALUES_BIASED, hidden)
    values, slopes = hidden[0], np.empty(width, np.float32)
    for unit in range(width):
        gate = _sigmoid(values[unit])
        values[unit] *= gate
        slopes[unit] = gate + values[unit] * (np.float32(1) - gate)
    for row in range(1, rows):
        derivatives = hidden[row]
        for unit in range(width):
            derivatives[unit] *= slopes[unit]
    return hidden


@compiled
def _sigmoid(value: np.float32) -> np.float32:
    """Without a call to exp, which would keep the loop around it from being vectorised."""
    exponent = min(max(value * np.float32(-1 / np.log(2)), np.float32(-60)), np.float32(60))
    whole = np.floor(exponent + np.float32(0.5))
    series = np.float32(0)
    for coefficient in _EXP2:
        series = series * (exponent - whole) + coefficient
    one = np.float32(1)
    return np.float32(one / (one + series * power_of_two(np.int32(whole))))
