"""S-optimal sampling (Shin and Xiu, 2016): keep the sampled modes as orthogonal as can be."""

import numpy as np

from gappy.arrays import Floats, Ints

_SWAP_ROUNDS = 5


def s_value(sampled: Floats) -> float:
    """S = (sqrt(det A'A) / product of A's column norms) ^ (1 / columns), which is at most 1."""
    return float(np.exp(_log_s(sampled[:-1], sampled[-1:])[0]))


def sopt(basis: Floats, count: int) -> Ints:
    """`basis` is (candidates, modes). Greedy picks that maximise S, then swaps that raise it."""
    basis = basis[:, :count]
    chosen = [int(np.argmax(np.abs(basis[:, 0])))]

    def best_beside(others: list[int]) -> int:
        columns = len(others) + 1  # no more modes than picks, or S would be 0
        scores = _log_s(basis[others, :columns], basis[:, :columns])
        scores[others] = -np.inf
        return int(np.argmax(scores))

    while len(chosen) < count:
        chosen.append(best_beside(chosen))
    for _ in range(_SWAP_ROUNDS * count * (count > 1)):
        chosen.append(best_beside(chosen[1:]))
        del chosen[0]
    return np.array(chosen)


def _log_s(rows: Floats, candidates: Floats) -> Floats:
    """log S of `rows` with each candidate added, by the matrix determinant lemma."""
    gram = rows.T @ rows
    gram += 1e-13 * max(np.trace(gram), 1e-100) * np.eye(len(gram))
    leverage = (candidates * np.linalg.solve(gram, candidates.T).T).sum(axis=1)
    determinant = np.linalg.slogdet(gram)[1] + np.log1p(leverage.clip(0))
    norms = np.log(np.diag(gram) + candidates**2).sum(axis=1)
    return np.asarray((determinant - norms) / (2 * len(gram)))
