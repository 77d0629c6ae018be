"""The one source of permutations and resamples. Strata and subjects are given as one integer code per sample."""

from collections.abc import Hashable, Iterable

import numpy as np

from coda_engine.arrays import Array, Indices, permutations


def coded(labels: Iterable[Hashable]) -> Indices:
    """Codes from 0, in order of appearance. None is a gap, and each gap gets a code of its own.

    >>> coded(["b", None, "a", "b", None])
    array([0, 1, 2, 0, 3])
    """
    code: dict[Hashable, int] = {}
    keys = (object() if label is None else label for label in labels)
    return np.array([code.setdefault(key, len(code)) for key in keys], dtype=np.intp)


def members(codes: Indices) -> list[Indices]:
    """The rows of each code, in ascending order of code.

    >>> [rows.tolist() for rows in members(np.array([1, 0, 1]))]
    [[1], [0, 2]]
    """
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def is_constant_within(values: Array | Indices, codes: Indices) -> bool:
    """Whether all rows that share a code are equal, as a trait of the subject is."""
    _, first, code = np.unique(codes, return_index=True, return_inverse=True)
    return bool((values == values[first][code]).all())


def shuffled(rng: np.random.Generator, count: int, size: int, strata: Indices | None = None) -> Indices:
    """`count` orders of `size` samples, one per row. With `strata` no sample leaves its stratum."""
    if strata is None:
        return permutations(rng, count, size)
    ranks = np.unique(strata, return_inverse=True)[1]
    drawn = np.argsort(ranks + rng.random((count, size)), axis=1)
    orders = np.empty_like(drawn)
    orders[:, np.argsort(ranks, kind="stable")] = drawn
    return orders


def exchanged_traits(rng: np.random.Generator, count: int, subjects: Indices, strata: Indices | None = None) -> Indices:
    """For each sample, a row of the subject whose traits its own subject takes on: `traits[result[i]]` is one draw.

    Subjects of any size change places, so a draw may repeat rows. It suits only values that are constant within each
    subject. `strata` must be constant within each subject too.
    """
    _, first, subject = np.unique(subjects, return_index=True, return_inverse=True)
    orders = shuffled(rng, count, len(first), None if strata is None else strata[first])
    return np.asarray(first[orders][:, subject])


def exchanged_subjects(
    rng: np.random.Generator, count: int, subjects: Indices, strata: Indices | None = None
) -> Indices:
    """Orders in which whole subjects change places with others of their size, and keep their samples' order.

    This is whole-block permutation (Winkler et al. 2014), and suits values that vary within a subject.
    """
    _, first, subject, sizes = np.unique(subjects, return_index=True, return_inverse=True, return_counts=True)
    kinds = sizes if strata is None else sizes + (sizes.max() + 1) * strata[first]
    by_subject = np.argsort(subject, kind="stable")
    starts = np.cumsum(sizes) - sizes
    visit = np.empty(len(subject), dtype=np.intp)
    visit[by_subject] = np.arange(len(subject)) - starts[subject[by_subject]]
    partners = shuffled(rng, count, len(sizes), kinds)
    return np.asarray(by_subject[starts[partners][:, subject] + visit])


def bootstrap_counts(rng: np.random.Generator, count: int, subjects: Indices) -> Indices:
    """How often each sample occurs in each of `count` resamples of whole subjects."""
    distinct, subject = np.unique(subjects, return_inverse=True)
    drawn = rng.multinomial(len(distinct), np.full(len(distinct), 1 / len(distinct)), size=count)
    return np.asarray(drawn[:, subject])


def subject_signs(rng: np.random.Generator, count: int, subjects: Indices) -> Array:
    """`count` rows of +1 and −1, one sign per sample, that a subject's samples share.

    Flipping residuals by these reaches the subjects that `exchanged_subjects` must leave in place.
    """
    distinct, subject = np.unique(subjects, return_inverse=True)
    return np.asarray(rng.choice([-1.0, 1.0], size=(count, len(distinct)))[:, subject])
