"""The null distribution of the largest score statistic among all candidates (Westfall and Young 1993)."""

from collections.abc import Iterator

import numpy as np

from coda_engine import resampling
from coda_engine.arrays import Array, chunks, monte_carlo_p
from coda_engine.models._candidates import Pool, Residuals, columns

HELD_CELLS = 1 << 21


def _null_responses(left: Residuals, exchangeable: bool, count: int, rng: np.random.Generator) -> Array:
    """Residuals that share one distribution are permuted, with whole subjects trading places. Others change sign."""
    residuals, subjects = left.response, left.subjects
    if exchangeable and subjects is None:
        return np.asarray(residuals[resampling.shuffled(rng, count, len(residuals))])
    units = np.arange(len(residuals)) if subjects is None else np.unique(subjects, return_inverse=True)[1]
    if exchangeable and resampling.is_constant_within((residuals / np.abs(residuals).max()).round(9), units):
        return np.asarray(residuals[resampling.exchanged_traits(rng, count, units)])
    signs = 2 * rng.integers(2, size=(count, units.max() + 1), dtype=np.int8) - 1
    return np.asarray(residuals * signs[:, units])


def _responses(left: Residuals, exchangeable: bool, count: int, seed: int) -> Iterator[Array]:
    """The observed residuals, and then the null ones in runs."""
    yield left.response[None]
    rng = np.random.default_rng(seed)
    for run in chunks(count, len(left.response), HELD_CELLS):
        yield _null_responses(left, exchangeable, run.stop - run.start, rng)


def largest_statistics(pool: Pool, left: Residuals, exchangeable: bool, count: int, seed: int) -> Array:
    """The largest squared partial correlation of any candidate with the response, and then with `count` null ones."""
    pieces = []
    for responses in _responses(left, exchangeable, count, seed):
        squares = np.einsum("ij,ij->i", responses, responses) - ((responses @ left.basis.T) ** 2).sum(axis=1)
        lengths = np.sqrt(np.maximum(squares, 1e-12 * left.response @ left.response))
        pieces.append(left.parts @ responses.T / lengths)
    scores = np.hstack(pieces)
    largest = np.zeros(count + 1)
    for tests in pool.tests(left):
        for run in chunks(len(tests), count + 1):
            statistics = columns(scores, tests.terms[run]) ** 2 / tests.information[run, None]
            largest = np.maximum(largest, statistics.max(axis=0))
    return largest


def p_value(largest: Array) -> float:
    return float(monte_carlo_p(largest[1:], largest[0] * (1 - 1e-9)))
