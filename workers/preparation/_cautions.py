"""Cautions about replaced, filled and censored cells, raised once for all analyses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from coda_engine.arrays import Array, Mask
from coda_engine.errors import CodaError, listing
from workers.preparation._prepared import Prepared
from workers.preparation._wording import Warn, counted, ranked_listing
from workers.preparation._zero_methods import Censored, Constant, Pseudocount, Zeros

# A part of which more is replaced says more about the replacement than about the samples.
MUCH_REPLACED = 1 / 3
# A rise by this share is beyond the error of most measurements.
NOTICEABLE = 0.1


def _parts_with(data: Prepared, marked: Mask) -> str:
    return listing(data.parts_where(marked.any(axis=0)))


def warn_of_filled_cells(data: Prepared, warn: Warn) -> None:
    """Say which gaps the EM filled."""
    if count := int(data.filled.sum()):
        samples = listing(data.samples_where(data.filled.any(axis=1)))
        warn(
            f"The EM filled {counted(count, 'missing cell')} of {_parts_with(data, data.filled)}, "
            f"in {samples}. Filled values are predictions, which vary less than measurements do."
        )
    if (hollow := 2 * data.filled.sum(axis=1) > len(data.parts)).any():
        warn(
            f"Most parts of {listing(data.samples_where(hollow))} were missing. Such a sample is pulled to the "
            "centre of the others, yet counts as a whole one. Leave it out, or fill it in."
        )


def warn_of_replaced_parts(data: Prepared, warn: Warn) -> None:
    """Name the parts of which over a third was not measured, with their shares."""
    shares = (data.replaced | data.filled).mean(axis=0)
    much = np.where(shares > MUCH_REPLACED, shares, 0)
    if not much.any():
        return
    named = ranked_listing(data.parts, much, ".0%")
    warn(
        f"Over a third of the values were replaced in {named}. Results for these parts reflect the replacement as "
        "much as the data. Leave them out with `parts` or `filter.min_prevalence`, or check another zero method."
    )


def warn_of_large_substitutes(data: Prepared, method: Zeros, limits: Array | None, warn: Warn) -> None:
    """Warn of a limit, constant or pseudocount above most of a part's observed values."""
    zero = data.values == 0
    if isinstance(method, Pseudocount | Constant):
        what = f"The {method.method} {method.value:g}"
        option = "zeros.value"
        substitutes = np.where(zero.any(axis=0) | isinstance(method, Pseudocount), method.value, 0)
    elif limits is not None:
        what = "The detection limit"
        option = "zeros.limits"
        substitutes = np.zeros(len(data.parts))
        for part in np.flatnonzero((zero & (limits > 0)).any(axis=0)):
            substitutes[part] = np.nanmedian(limits[zero[:, part], part])
    else:
        return
    observed = data.values > 0
    below = (observed & (data.values < substitutes)).sum(axis=0)
    if (large := 2 * below > observed.sum(axis=0)).any():
        warn(
            f"{what} is above most of the observed values of {listing(data.parts_where(large))}, so a zero there "
            f"counts as more than a measurement. That usually means another unit: give `{option}` in the unit of the "
            "data."
        )


def warn_of_needless_pseudocount(data: Prepared, method: Zeros, warn: Warn) -> None:
    """Warn of a pseudocount that replaces nothing, yet distorts the ratios of measurements."""
    if not isinstance(method, Pseudocount) or not (data.values > 0).all():
        return
    raised = method.value > NOTICEABLE * data.values.min(axis=0)
    if raised.any() and (data.values != np.rint(data.values)).any():
        warn(
            f"There are no zeros, but the pseudocount {method.value:g} was added to every value, which raises some of "
            f"{listing(data.parts_where(raised))} by over {NOTICEABLE:.0%} and changes their ratios. Leave `zeros` out."
        )


def warn_of_passed_limits(data: Prepared, method: Zeros, warn: Warn) -> None:
    """Warn of replacements that, beside the sample's observed parts, stand above their detection limit."""
    if isinstance(method, Censored):
        limits = method.cell_limits(data, warn)
    elif data.frame.limits is not None:
        limits = data.cells(data.frame.limits)
    else:
        return
    given = np.where(data.measured, data.given, 0).sum(axis=1, keepdims=True)
    kept = np.where(data.measured, data.values, 0).sum(axis=1, keepdims=True)
    shrinkage = np.minimum(kept / given, 1)
    passed = data.replaced & (data.values > 1.01 * shrinkage * limits)
    if passed.any():
        remedy = "a smaller `fraction`, or lr_em" if isinstance(method, Censored) else "multiplicative or lr_em"
        warn(
            f"In {_parts_with(data, passed)}, {passed.sum()} replaced values end above their detection limit, "
            f"relative to the observed parts, though they are known to lie below it. Use {remedy}."
        )


def _censoring(data: Prepared, name: str) -> tuple[Mask, Mask]:
    """The chosen samples in which a column is below a stated limit, and those in which it is above one."""
    frame = data.frame
    limits: ArrayLike | None = frame.aside_limits.get(name)  # type: ignore[assignment]
    above: ArrayLike | None = frame.aside_above.get(name)
    if name in frame.parts:
        column = frame.parts.index(name)
        limits = None if frame.limits is None else frame.limits[:, column]
        above = None if frame.above is None else frame.above[:, column]
    below = nowhere = np.zeros(len(data.rows), dtype=bool)
    if limits is not None:
        is_zero = np.array([cell == 0 for cell in data.column(name)])
        below = is_zero & (np.array(limits, dtype=np.float64)[data.rows] > 0)
    return below, nowhere if above is None else np.asarray(above)[data.rows]


def warn_of_censored_columns(data: Prepared, names: Sequence[str], warn: Warn) -> None:
    """Warn of responses and covariates that hold limits in place of values. The zero method does not reach them."""
    for name in names:
        below, above = _censoring(data, name)
        for marked, side, used in ((below, "below its detection", "0"), (above, "above its upper", "that limit")):
            if marked.any():
                warn(
                    f"'{name}' is {side} limit in {marked.sum()} of {len(marked)} samples "
                    f"({listing(data.samples_where(marked))}), and is used as {used} there, which biases its "
                    "coefficients. `zeros` replaces only parts: put the values that you want used in the file."
                )


def without_absent_parts(data: Prepared, warn: Warn) -> Prepared:
    """Leave out the parts that have no measured value in these samples, and say so."""
    present = data.present
    if present.all():
        return data
    absent = data.parts_where(~present)
    if present.sum() < 2:
        message = (
            f"No chosen sample has a measured value of {listing(absent)}, which leaves fewer than 2 parts. "
            "Choose other parts or samples."
        )
        raise CodaError("too-few-parts", message, parts=absent)
    warn(
        f"Left out {listing(absent)}: absent from all the chosen samples, so that any value there is a replacement, "
        "which says nothing about them."
    )
    return data.keep_parts(np.flatnonzero(present))
