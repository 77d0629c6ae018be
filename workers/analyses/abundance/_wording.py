"""A comparison's findings in words."""

import numpy as np

from coda_engine.arrays import Array, Mask
from coda_engine.corrections import Correction
from coda_engine.errors import listing
from workers.analyses._wording import needs_column, times
from workers.analyses.abundance._comparison import Comparison

CORRECTION_NAMES: dict[Correction, str] = {"bh": "Benjamini–Hochberg", "holm": "Holm"}
TYPICAL_PART = (
    "Changes are measured against the typical part, so they are changes in absolute abundance only if most parts "
    "have none."
)
GEOMETRIC_MEAN = "Changes are measured against the geometric mean of the parts (the clr), not in absolute abundance."


def _group_names(comparison: Comparison) -> list[str]:
    """The reference and the compared group. A bare code is given with its column."""
    is_code = needs_column(comparison.groups)
    return [f"{comparison.variable} {name}" if is_code else f"'{name}'" for name in comparison.groups]


def contrast(comparison: Comparison) -> str:
    if not comparison.groups:
        return f"with '{comparison.variable}'"
    reference, compared = _group_names(comparison)
    return f"between {compared} and {reference}"


def directions(comparison: Comparison, changes: Array) -> str:
    """How many of these changes go each way."""
    higher, lower = (changes > 0).sum(), (changes < 0).sum()
    words = ("higher", "lower") if comparison.groups else ("rising", "falling")
    counted = " and ".join(f"{count} {word}" for count, word in zip((higher, lower), words, strict=True) if count)
    return f"{counted} in {_group_names(comparison)[1]}" if comparison.groups else counted


def _leading(comparison: Comparison, changes: Array, p_values: Array, among: Mask) -> int:
    """The part with the strongest evidence among those marked; if possible, one that occurs in both groups."""
    return int(np.lexsort((-np.abs(changes), p_values, comparison.one_sided, ~among))[0])


def _change_in_words(comparison: Comparison, part: int, log2_change: float) -> str:
    name = f"'{comparison.data.parts[part]}'"
    size = times(log2_change)
    if not comparison.groups:
        if values := [value for value, absent in comparison.absent.items() if absent[part]]:
            return f"{name} is absent where '{comparison.variable}' is {values[0]}"
        return f"{name} is {size} for each unit more of '{comparison.variable}'"
    groups = _group_names(comparison)
    if lacking := [group for group, absent in zip(groups, comparison.absent.values(), strict=True) if absent[part]]:
        return f"{name} is absent from {' and '.join(lacking)}"
    return f"{name} is {size} in {groups[1]} than in {groups[0]}"


def clearest(comparison: Comparison, changes: Array, p_values: Array, among: Mask) -> str:
    """The clearest rise and the clearest fall among the marked parts."""
    sides = [side for side in (among & (changes > 0), among & (changes <= 0)) if side.any()]
    parts = sorted((_leading(comparison, changes, p_values, side) for side in sides), key=lambda part: p_values[part])
    return ", and ".join(_change_in_words(comparison, part, changes[part]) for part in parts)


def adjustments(comparison: Comparison) -> str:
    """A sentence on what else is in the model, after a space; or nothing."""
    items = [f"adjusts for {listing(comparison.covariates)}"] if comparison.covariates else []
    if comparison.subjects is not None:
        items.append(f"has a random intercept for each '{comparison.subject}'")
    return f" The model {' and '.join(items)}." if items else ""


def findings(
    comparison: Comparison,
    changes: Array,
    p_values: Array,
    q_values: Array,
    significance: float,
    correction: Correction,
) -> str:
    """How many parts change, and the clearest of them."""
    significant = q_values <= significance
    rule = f"{contrast(comparison)} at q ≤ {significance:g} ({CORRECTION_NAMES[correction]})"
    if not significant.any():
        part = _leading(comparison, changes, p_values, np.isfinite(p_values))
        nearest = f"{_change_in_words(comparison, part, changes[part])} (q = {q_values[part]:.2g})"
        return f"None of the {len(changes)} parts is found to change {rule}. The nearest, not significant: {nearest}."
    verb = "changes" if significant.sum() == 1 else "change"
    return (
        f"{significant.sum()} of {len(changes)} parts {verb} {rule}: {directions(comparison, changes[significant])}. "
        f"Most clearly, {clearest(comparison, changes, p_values, significant)}."
    )
