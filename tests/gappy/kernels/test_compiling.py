import pickle
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from gappy.kernels import compiling
from gappy.kernels.algebra import product
from gappy.kernels.compiling import compiled

in_pieces = pytest.mark.skipif(not compiling._KNOWN_NUMBA, reason="Numba compiles in its own way")

LARGE = np.arange(200_000.0)  # Numba keeps only its address


class Pair(NamedTuple):
    rows: np.ndarray
    order: np.ndarray


def pick(pair, which):
    """Parts of arguments and new arrays, through the same variables."""
    rows, order = pair
    chosen = rows[0]
    for turn in range(which):
        chosen = rows[order[0]].copy() if turn % 2 else pair.rows[turn]
    return chosen, pair


def shuffle(cube, small, strided):
    for i in range(-len(cube), len(cube)):
        cube[i, -1, i] += cube[0, i, -2] * strided[i]
        small[i] = cube[i, 1, 0]


def total(values):
    result = 0.0
    for value in values:
        if value < 0:
            raise ValueError("a negative value", value)
        result += value
    return result


def power(base, exponent):
    return base**exponent  # by a helper, which Numba shares with all other code


def last_of_large(values):
    return LARGE[len(values)]


def test_a_kernel_neither_keeps_nor_frees_what_it_is_lent(folder):
    kernel, pair = compiled(pick), Pair(np.arange(12.0).reshape(4, 3), np.array([2, 0]))
    counts = [sys.getrefcount(part) for part in pair]
    for which in range(4):
        chosen, same = kernel(pair, which)
        np.testing.assert_array_equal(chosen, pick(pair, which)[0])
        assert same.rows is pair.rows
        del chosen, same
        assert [sys.getrefcount(part) for part in pair] == counts


def test_elements_are_those_that_numpy_reads_and_writes(folder):
    def arrays():
        return np.arange(60.0).reshape(3, 4, 5), np.zeros(3, np.int16), np.arange(9.0)[::3]

    ours, theirs = arrays(), arrays()
    compiled(shuffle)(*ours)
    shuffle(*theirs)
    for own, other in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(own, other)


def test_the_log_speaks_of_compiling_only_when_it_happens(folder, capsys):
    assert compiled(total)(np.ones(3)) == 3
    said = capsys.readouterr().err
    assert said.count("compiling the solver") == 1
    assert "total" in said
    compiling._notices._due = 0
    assert compiled(total)(np.ones(3)) == 3
    assert numba.njit(lambda: 1)() == 1
    assert not capsys.readouterr().err


def test_numba_compiles_other_code_as_ever_and_it_may_call_kernels(folder):
    inner = compiled(total)
    small = compiled(power)
    outer = numba.njit(lambda values: small(inner(values), 3) + values[0] ** len(values))
    assert outer(np.ones(3)) == 28
    assert "define" in outer.inspect_llvm(outer.signatures[0])
    with pytest.raises(ValueError, match="a negative value"):
        outer(-np.ones(3))


@in_pieces
def test_a_new_caller_finds_its_callee_in_the_cache(folder):
    assert compiled(total)(np.ones(3)) == 3
    inner = compiled(total)
    assert numba.njit(lambda values: 2 * inner(values))(np.ones(3)) == 6
    assert inner._body.stats.cache_hits
    assert not inner._body.stats.cache_misses


def test_code_that_holds_an_address_is_not_cached(folder):
    with pytest.warns(numba.NumbaWarning, match="dynamic globals"):
        assert compiled(last_of_large)(np.ones(3)) == 3
    assert not list(folder.rglob("*.nbc"))


def test_an_unknown_numba_compiles_in_its_own_way(folder, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_KNOWN_NUMBA", False)
    first, second = compiled(total), compiled(total)
    assert type(first) is type(numba.njit(total))
    assert first(np.ones(3)) == second(np.ones(3)) == 3
    assert second.stats.cache_hits
    assert "compiling the solver" in capsys.readouterr().err


@in_pieces
def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(product)) is product


def test_an_error_carries_its_values_also_from_the_cache(folder):
    for _ in range(2):
        with pytest.raises(ValueError, match=r"a negative value', -2\.0"):
            compiled(total)(np.array([1.0, -2.0]))
