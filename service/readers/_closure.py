"""Columns that sum to a constant or to a total."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coda_engine.arrays import Array

# Shares, percent, per mille and per million; and the hours, minutes and seconds of a day or a week.
CONSTANTS = (1, 100, 1000, 1e6, 24, 168, 1440, 10080, 86400)
TOLERANCE, ROUNDING = 0.015, 0.001
_LEAST_WHOLE = 0.85
_ENDS, _PROBES, _TRIES = 60, 5, 200


@dataclass(frozen=True)
class Closure:
    """`total` is the constant, or the quoted name of a column."""

    columns: list[int]
    total: str


def _typical(deviations: Array) -> float:
    """Up to a fifth of the rows may be blanks, summaries or mistakes."""
    return float(np.sort(np.abs(deviations))[(4 * len(deviations)) // 5])


def _scatter(block: Array, target: Array) -> float | None:
    """How far the sums scatter about their middle, or None if they miss the target or meet it by mere chance."""
    errors = block.sum(axis=1) / target - 1
    if not _typical(errors) <= TOLERANCE:
        return None
    scatter = _typical(errors - np.median(errors))
    unrelated = float(np.sqrt((block / target[:, None]).var(axis=0).sum()))
    return scatter if _typical(errors) <= ROUNDING or scatter < 0.3 * unrelated else None


def constant_sum(values: Array) -> str | None:
    """The constant that all the columns sum to. Any constant counts if it is met exactly, as in rarefied counts."""
    values = values[values.any(axis=1)]
    # Indicators of a group sum to 1 as well.
    if values.shape[1] < 2 or np.isin(values, (0, 1)).all():
        return None
    sums = values.sum(axis=1)
    middle = float(np.median(sums))
    for constant in CONSTANTS:
        if abs(middle / constant - 1) <= TOLERANCE and _scatter(values, np.full(len(sums), constant)) is not None:
            return f"{constant:,.0f}"
    unrelated = float(np.sqrt(values.var(axis=0).sum()))
    exact = _typical(sums - middle) < min(ROUNDING * middle, 0.02 * unrelated)
    # Small whole numbers have equal sums by chance.
    is_fine = _rounding_error(values) < 0.01 * middle
    return f"{middle:,.6g}" if exact and is_fine and len(values) > 3 else None


def _subsets(values: Array, target: Array) -> Iterator[list[int]]:
    """Columns worth trying: runs that meet the target in a few rows, and those that a regression picks."""
    rows, width = values.shape
    probes = np.linspace(0, rows - 1, min(rows, _PROBES)).astype(int)
    running = np.pad(values[probes].cumsum(axis=1), ((0, 0), (1, 0))) / target[probes, None]
    starts, stops = np.arange(min(width, _ENDS)), np.arange(max(width - _ENDS, 0), width) + 1
    met = np.abs(running[:, None, stops] - running[:, starts, None] - 1) <= TOLERANCE
    runs = [range(starts[start], stops[stop]) for start, stop in np.argwhere(2 * met.sum(axis=0) > len(probes))]
    yield from map(list, sorted(runs, key=len, reverse=True)[:_TRIES])
    if width <= _ENDS and rows > width + 3:
        weights = np.linalg.lstsq(values, target, rcond=None)[0]
        picked = (np.abs(weights - 1) < 0.5) | ~values.any(axis=0)
        # Columns that are picked from here and there must meet the target within rounding.
        if _typical(values[:, picked].sum(axis=1) / target - 1) <= 2 * ROUNDING:
            yield np.flatnonzero(picked).tolist()


def _rounding_error(block: Array) -> float:
    """The standard deviation that rounding gives a row's sum."""
    digits = next((digits for digits in range(5) if np.allclose(block, block.round(digits), rtol=0, atol=1e-9)), 5)
    return float(10.0**-digits * np.sqrt(block.shape[1] / 12))


def _is_telling(block: Array, target: Array, scatter: float) -> bool:
    """Whether some columns meet a target by more than the luck of a search among many."""
    unrelated = float(np.sqrt((block / target[:, None]).var(axis=0).sum()))
    missed = _typical(block.sum(axis=1) / target - 1)
    is_coarse = _rounding_error(block) > 0.1 * np.median(target)
    return scatter < 0.3 * unrelated and (missed <= 2 * ROUNDING or len(block) > 5) and not is_coarse


def _closed_subset(values: Array, target: Array) -> list[int]:
    """The columns that meet the target best, with all those that are too small to be told from its noise."""
    used = values.any(axis=1) & (target > 0)
    if used.sum() < 3:
        return []
    values, target = values[used], target[used]
    fits = []
    for columns in _subsets(values, target):
        block = values[:, columns]
        scatter = _scatter(block, target) if block.any(axis=0).sum() > 1 else None
        if scatter is not None and _is_telling(block, target, scatter):
            fits.append((columns, scatter))
    if not fits:
        return []
    # A small constant leaves the scatter as it is, but spoils a sum that is far closer without it.
    misses = [_typical(values[:, columns].sum(axis=1) / target - 1) for columns, _ in fits]
    allowed = ROUNDING if min(misses) <= ROUNDING else 4 * min(misses)
    fits = [fit for fit, miss in zip(fits, misses, strict=True) if miss <= allowed]
    best = min(scatter for _, scatter in fits)
    closed = max((columns for columns, scatter in fits if scatter <= 1.5 * best + 1e-9), key=len)
    missed = _typical(values[:, closed].sum(axis=1) / target - 1)
    noise = max(missed, _rounding_error(values[:, closed]) / float(np.median(target)) if missed > 1e-9 else 0)
    slight = np.median(np.abs(values) / target[:, None], axis=0) <= 3 * noise
    # Beyond the ends, a small column may be anything, and must not move the sums away from the target.
    errors = values[:, closed].sum(axis=1) / target - 1
    shifted = np.abs(np.median(errors) + np.median(values / target[:, None], axis=0))
    harmless = shifted <= abs(np.median(errors)) + max(noise, ROUNDING)
    harmless[min(closed) : max(closed)] = True
    return sorted({*closed, *np.flatnonzero(slight & harmless & (values >= 0).all(axis=0)).tolist()})


def find_closure(values: Array, columns: list[int], totals: dict[str, Array]) -> Closure | None:
    """The largest set among `columns` that sums to a constant or to one of `totals`. Missing values are zeros."""
    block = values[:, columns]
    constant = constant_sum(block)
    # Sums that are only roughly constant may be those of fewer columns, beside a small one that is no part.
    sums = block.sum(axis=1)
    is_exact = _typical(sums / max(np.median(sums), 1e-300) - 1) <= ROUNDING
    has_constant = ((np.ptp(block, axis=0) == 0) & block.any(axis=0)).any()
    if constant and (len(block) < 6 or (is_exact and not has_constant)):
        return Closure(columns, constant)
    largest_sum = np.median(np.abs(block).sum(axis=1))
    reachable = [constant for constant in CONSTANTS if constant * (1 - TOLERANCE) <= largest_sum]
    targets = {f"{constant:,.0f}": np.full(len(block), float(constant)) for constant in reachable} | totals
    found = [
        Closure([columns[at] for at in subset], name)
        for name, target in targets.items()
        if len(columns) > 1 and (subset := _closed_subset(block, target))
    ]
    return max(found, key=lambda one: len(one.columns), default=Closure(columns, constant) if constant else None)


def _is_rough_whole(block: Array, neighbours: Array, constant: int) -> bool:
    """Whether the sums are far steadier than their terms, and near the constant or just below it throughout.

    Below it, there must be no room for one of the `neighbours`.
    """
    sums = block.sum(axis=1) / constant
    middle = float(np.median(sums))
    scatter = _typical(sums - middle)
    unrelated = float(np.sqrt(block.var(axis=0).sum())) / constant
    if block.shape[1] < 3 or _rounding_error(block) / constant >= 0.1 * unrelated:
        return False
    if abs(middle - 1) < 2 * TOLERANCE and scatter < min(0.05, 0.3 * unrelated):
        return True
    has_room = ((sums[:, None] + neighbours / constant).max(axis=0) < 1 + TOLERANCE).any()
    return bool(sums.max() < 1 + TOLERANCE and not has_room and scatter < 0.45 * unrelated)


def rough_closure(values: Array, columns: list[int]) -> Closure | None:
    """A run of columns that sums to about 1 or 100, as parts do that were measured one by one or lack a remainder."""
    if len(values) < 12 or len(columns) > _ENDS:
        return None
    running = np.pad(values[:, columns].cumsum(axis=1), ((0, 0), (1, 0)))
    middles = np.median(running[:, None, :] - running[:, :, None], axis=0)
    fits = []
    for constant in (1, 100):
        is_near = (middles > _LEAST_WHOLE * constant) & (middles < (1 + 2 * TOLERANCE) * constant)
        for start, stop in np.argwhere(is_near):
            block = values[:, columns[start:stop]]
            neighbours = values[:, [*columns[max(start - 1, 0) : start], *columns[stop : stop + 1]]]
            if _is_rough_whole(block, neighbours, constant):
                scatter = _typical(block.sum(axis=1) - middles[start, stop]) / constant
                fits.append((scatter, Closure(columns[start:stop], f"about {constant}")))
    best = min((scatter for scatter, _ in fits), default=0)
    close = [closure for scatter, closure in fits if scatter <= 1.5 * best]
    return max(close, key=lambda closure: len(closure.columns), default=None)


def adjacent_sums(values: Array) -> list[int]:
    """The columns that are, within rounding, the sum of two or more columns next to them."""
    if len(values) < 5 or values.shape[1] > 2 * _ENDS:
        return []
    found = []
    for at, target in enumerate(values.T):
        if (target < 0).any() or len(np.unique(target)) < 5:
            continue
        filled = target > 0
        for side in (values[:, at + 1 :], values[:, :at][:, ::-1]):
            terms, total = side[filled], target[filled, None]
            agrees = np.abs(terms.cumsum(axis=1) - total) <= 2 * ROUNDING * total
            met = agrees.mean(axis=0) > 0.85
            if met.any() and np.median(terms[:, : met.argmax() + 1].max(axis=1) / target[filled]) < 0.99:
                found.append(at)
                break
    return found
