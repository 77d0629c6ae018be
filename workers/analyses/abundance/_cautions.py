"""When a fold change that is computed rightly would mislead."""

import numpy as np

from coda_engine import mixed
from coda_engine.arrays import Mask
from coda_engine.errors import listing
from workers.analyses._sparsity import warn_of_absence
from workers.analyses.abundance._comparison import Comparison
from workers.contract import Run

# Depth is said to differ when it does so by this factor and at this p-value.
DEPTH_RATIO = 1.2
DEPTH_P = 0.01
# From this share of zeros, depth moves a part's mean logarithm noticeably.
SPARSE = 0.1
# With fewer parts than this, their count of findings says little about the typical one.
MANY_PARTS = 10


def _unequal_depth(comparison: Comparison, run: Run) -> None:
    """A replaced zero is a larger share of a shallow sample, so depth passes for a change in the sparse parts."""
    sparse = (comparison.raw == 0).mean(axis=0) >= SPARSE
    if not (comparison.is_counts and sparse.any()):
        return
    depth = np.log(comparison.raw.sum(axis=1, keepdims=True))
    fit = mixed.fit_linear(depth, comparison.design.matrix, comparison.subjects)
    row = comparison.column + 1
    slope = fit.coefficients[row, 0]
    ratio = np.exp(abs(slope) * comparison.span)
    # An undefined p-value means that the design fixes the depth exactly.
    if ratio < DEPTH_RATIO or fit.p_values[row, 0] > DEPTH_P:
        return
    if comparison.groups:
        shallow, deep = list(comparison.groups)[:: 1 if slope > 0 else -1]
        finding = f"is {ratio:.1f} times greater in '{deep}' than in '{shallow}'"
    else:
        finding = f"{'rises' if slope > 0 else 'falls'} with '{comparison.variable}'"
    run.warn(
        f"Sequencing depth {finding}, and a replaced zero is a larger share of a shallow sample. That alone can make "
        f"parts with many zeros seem to change: {listing(comparison.data.parts_where(sparse))}. LinDA and ANCOM-BC are "
        "misled far more than ALDEx2. Leave such parts out (`filter.min_prevalence` 0.9), or add the logarithm of the "
        "depth as a column and name it in `covariates`."
    )


def caution_of_data(comparison: Comparison, run: Run) -> None:
    """All that can be said before the fit."""
    warn_of_absence(run, comparison.study, comparison.variable, comparison.sides)
    _unequal_depth(comparison, run)


def caution_of_majority(significant: Mask, run: Run, by_whom: str = "") -> None:
    """Every method takes its zero from the bulk of the parts."""
    if len(significant) >= MANY_PARTS and significant.mean() > 0.5:
        run.warn(
            f"{significant.sum()} of {len(significant)} parts are significant{by_whom}, but changes are measured on "
            "the assumption that most parts have none. Differences between parts' fold changes hold; their common "
            "zero, and so the direction of the small ones, is uncertain. `gamma` in abundance/aldex allows for that."
        )
