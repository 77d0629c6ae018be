"""What zeros do to a comparison of groups: parts that a group lacks, and depths that differ between groups."""

from collections.abc import Mapping

import numpy as np

from coda_engine.arrays import Array, Indices
from coda_engine.errors import listing
from workers.analyses._study import Study
from workers.analyses._wording import SIGNIFICANT
from workers.contract import Run

# Depth matters from this share of zeros, and this ratio between the groups' median depths.
_SPARSE = 0.05
_DEEPER = 2
_SHOWN_GROUPS = 3


def warn_of_absence(run: Run, study: Study, name: str, groups: Mapping[str, Indices]) -> None:
    """Name the parts that are zero throughout one of these groups of the term `name`."""
    findings = [
        f"of '{group}' in '{name}': {listing(study.data.parts_where(absent))}"
        for group, rows in groups.items()
        if (absent := study.absent(rows)).any()
    ]
    if not findings:
        return
    if len(findings) > _SHOWN_GROUPS:
        findings[_SHOWN_GROUPS:] = [f"and likewise of {len(findings) - _SHOWN_GROUPS} more"]
    run.warn(
        f"Absent from every sample {'; '.join(findings)}. The change in such a part measures the replacement of its "
        "zeros, so report it as present or absent. A `filter` on prevalence leaves out rare parts."
    )


def warn_of_depths(run: Run, study: Study, p_values: Array) -> None:
    """Warn where sparse counts differ between groups that were counted to very different totals."""
    data = study.data
    if 1 - data.measured.mean() < _SPARSE or not (p_values <= SIGNIFICANT).any():
        return
    counts = np.where(data.measured, data.given, 0)
    if (counts != np.rint(counts)).any():
        return
    depths = counts.sum(axis=1)
    for term in np.flatnonzero(p_values <= SIGNIFICANT).tolist():
        medians = {group: np.median(depths[rows]) for group, rows in study.groups(term).items()}
        if not medians:
            continue
        shallow, *_, deep = sorted(medians, key=medians.__getitem__)
        if medians[deep] >= _DEEPER * medians[shallow]:
            run.warn(
                f"The groups of '{study.names[term]}' differ in depth: the median total is {medians[deep]:,.0f} in "
                f"'{deep}' and {medians[shallow]:,.0f} in '{shallow}'. Shallow samples have more zeros, which alone "
                "can make this test significant. Check that it holds without the rare parts (`filter.min_prevalence`) "
                "and the shallow samples (`filter.min_sample_total`)."
            )
