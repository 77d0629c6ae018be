"""The order in which a table is prepared: parts, incomplete samples, filter, gaps and zeros, where."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from coda_engine.arrays import Array
from coda_engine.zeros import LogratioNormal
from workers.frame import Frame
from workers.preparation import _cautions as cautions
from workers.preparation._data import Data, apply_filter, apply_where, choose_parts, drop_incomplete, refuse_bad_cells
from workers.preparation._learned import learn
from workers.preparation._prepared import Prepared
from workers.preparation._timing import em_seconds
from workers.preparation._wording import Warn
from workers.preparation._zero_methods import Censored, LogratioEM, Zeros, fit_em

# Hears of work before it is done: its seconds, and the numbers that it holds at once.
Announce = Callable[[float, float], None]
# These treat each sample alone, so the samples that `where` leaves out need not be valid.
SAMPLEWISE = ("pseudocount", "constant", "multiplicative")


def _run_em(
    data: Prepared, limits: Array | None, warn: Warn, announce: Announce
) -> tuple[Prepared, LogratioNormal | None]:
    """Fill the gaps, and with `limits` the zeros in the same fit."""
    if not (np.isnan(data.values).any() or (limits is not None and not data.values.all())):
        return data, None
    announce(em_seconds(data.values, censored=limits is not None), 12 * data.values.size + 8 * len(data.parts) ** 2)
    with data.naming():
        found = fit_em(data, limits, warn)
    return replace(data, values=found.values), found.normal


def replace_zeros(data: Prepared, method: Zeros, warn: Warn, announce: Announce) -> Prepared:
    """Apply a zero method that learns, if it does, from these very samples."""
    refuse_bad_cells(data)
    announce(method.seconds(data), 6 * data.values.size)
    with data.naming():
        return replace(data, values=method.replace(data, warn))


def prepare(frame: Frame, spec: Data, besides: Sequence[str], warn: Warn, announce: Announce) -> Prepared:
    """The samples and parts that a request asks for, with the cautions that they call for."""
    method = spec.zeros
    fills_gaps = spec.missing == "em"
    data = choose_parts(frame, spec, besides, warn)
    if spec.missing == "drop_samples":
        data = drop_incomplete(data, besides, warn)
    if spec.filter:
        data = apply_filter(data, spec.filter, warn)
    learns_from_all = fills_gaps or (method is not None and method.method not in SAMPLEWISE)
    if spec.where and not learns_from_all:
        data = apply_where(data, spec.where, warn)

    limits = method.cell_limits(data, warn) if isinstance(method, Censored) else None
    if method:
        cautions.warn_of_large_substitutes(data, method, limits, warn)
        cautions.warn_of_needless_pseudocount(data, method, warn)
    normal = None
    if isinstance(method, LogratioEM):
        if not fills_gaps:
            refuse_bad_cells(data)
        data, normal = _run_em(data, limits, warn, announce)
    elif fills_gaps:
        data, normal = _run_em(data, None, warn, announce)
    seen = replace(data, values=np.where(data.replaced, 0, data.values)) if normal else data
    if method and not isinstance(method, LogratioEM):
        data = replace_zeros(data, method, warn, announce)

    if spec.where and learns_from_all:
        data = apply_where(data, spec.where, warn)
    if fills_gaps:
        cautions.warn_of_filled_cells(data, warn)
    if method:
        cautions.warn_of_passed_limits(data, method, warn)
    if method or fills_gaps:
        cautions.warn_of_replaced_parts(data, warn)
    least_total = spec.filter.min_sample_total if spec.filter else 0
    lesson = partial(learn, seen, method, limits, normal, fills_gaps=fills_gaps, min_sample_total=least_total)
    return replace(data, learn=lesson)
