"""A screening in words: what the table is, and a caution for each thing that needs a decision."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coda_engine.arrays import Indices
from coda_engine.errors import listing
from workers.analyses.screen._anomalies import Anomalies
from workers.analyses.screen._census import ODD_TOTAL, Census
from workers.analyses.screen._columns import Columns
from workers.preparation import counted, ranked_listing

SHOWN = 5


@dataclass(frozen=True)
class Caution:
    """`brief` stands in the summary, and `message` among the warnings."""

    brief: str
    message: str


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"


def _share(count: int, of: int) -> str:
    return "under 0.1%" if count < of / 1000 else f"{count / of:.1%}"


def _most(census: Census, by_part: Indices) -> str:
    """The parts with the highest counts, and those counts."""
    return ranked_listing(census.data.parts, by_part, ",", SHOWN)


def _what(census: Census) -> str:
    if census.kind == "other":
        cause = "many values are negative" if census.negatives.total else "under two parts have a positive value"
        return f"no composition, as {cause}"
    unit = f" in {census.data.frame.unit}" if census.data.frame.unit else ""
    if not census.comparable.any():
        return f"amounts{unit} too large to sum"
    totals = census.totals[census.comparable]
    usual = _number(census.usual_total)
    if census.kind == "closed":
        return f"closed data{unit} that sum to {'' if np.ptp(totals) < 1e-6 * totals.max() else 'about '}{usual}"
    noun = "counts" if census.kind == "counts" else f"concentrations{unit or ' or other amounts'}"
    if totals.min() == totals.max():
        return f"{noun}, with a total of {usual}" + (" in every sample" if len(totals) > 1 else "")
    span = f"totals from {_number(totals.min())} to {_number(totals.max())} (median {usual})"
    return f"{noun}, with {'uneven ' if totals.max() > ODD_TOTAL * totals.min() else ''}{span}"


def summary(census: Census, anomalies: Anomalies, cautions: list[Caution]) -> str:
    size, n_parts = census.data.shape
    sentences = [f"{counted(size, 'sample')} of {counted(n_parts, 'part')}: {_what(census)}."]
    zeros = "There are no zeros"
    if census.zeros.total:
        in_parts = counted(int(np.count_nonzero(census.zeros.by_part)), "part")
        zeros = f"Zeros are {_share(census.zeros.total, size * n_parts)} of the cells, in {in_parts}"
    sentences.append(f"{zeros}." if census.gaps.total else f"{zeros}, and no cell is missing.")
    if anomalies.duplicates_by_chance:
        sentences.append(f"Rounding or low counts may explain {counted(anomalies.n_duplicates, 'duplicate sample')}.")
    briefs = "; ".join(caution.brief for caution in cautions)
    sentences.append(f"To look at: {briefs}." if cautions else "Nothing else stands out.")
    if anomalies.outliers is None and census.kind != "other":
        sentences.append(anomalies.notes[0])
    return " ".join(sentences)


def of_cells(census: Census) -> Iterator[Caution]:
    data = census.data
    if negatives := census.negatives.total:
        remedy = (
            "If they stand for values below a detection limit, upload again with `negative_as_limit`; if for gaps, "
            "empty those cells. A column that is no part is left out with `parts`."
        )
        if census.kind == "other":
            remedy = "If the table holds logs or logratios, upload the amounts that they came from."
        brief = counted(negatives, "negative value")
        yield Caution(
            brief, f"Parts cannot be negative, as they are in {_most(census, census.negatives.by_part)}. {remedy}"
        )
    if gaps := census.gaps.total:
        brief = f"{counted(gaps, 'missing cell')} in {counted(np.count_nonzero(census.gaps.by_sample), 'sample')}"
        message = (
            f"Values are missing in {_most(census, census.gaps.by_part)}. Analyses refuse them, unless `missing` is "
            "'em', which fills them, or 'drop_samples'."
        )
        yield Caution(brief, message)
    if (empty := census.empty_samples).any():
        message = (
            f"No part has a value in {listing(census.data.samples_where(empty))}. `filter.min_sample_total` drops them."
        )
        yield Caution(counted(int(empty.sum()), "empty sample"), message)
    if (empty := census.empty_parts).any():
        message = f"No sample has {listing(data.parts_where(empty))}. `filter.min_prevalence` drops them."
        yield Caution(counted(int(empty.sum()), "empty part"), message)
    censored = np.where((3 * census.zeros.by_part > len(data.rows)) & ~empty, census.zeros.by_part, 0)
    if censored.any() and census.kind != "other" and not census.sequenced and len(data.rows) >= 10:
        message = (
            f"Over a third of the samples have a zero in {_most(census, censored)}. Results for such a part will "
            "reflect the zero method as much as the data: leave it out, or compare methods with `zeros/compare`."
        )
        yield Caution(f"{counted(np.count_nonzero(censored), 'part')} with many zeros", message)


def of_totals(census: Census) -> Iterator[Caution]:
    if not (count := int(census.odd_totals.sum())):
        return
    samples = listing(census.data.samples_where(census.odd_totals))
    usual = _number(census.usual_total)
    if census.kind == "counts":
        message = (
            f"The totals are uneven: that of {samples} is under a tenth of the median, {usual}. Shallow samples have "
            "more zeros and noisier ratios. `filter.min_sample_total` leaves them out."
        )
        yield Caution(counted(count, "shallow sample"), message)
    elif census.kind == "closed":
        message = f"Most samples sum to {usual}, but not {samples}. Look for a mistyped value or a lacking part."
        yield Caution(f"{counted(count, 'sample')} off that sum", message)
    else:
        message = (
            f"The total of {samples} is many times above or below the median, {usual}. Look for another unit, a "
            "dilution, or much of something unmeasured. A factor shared by all its parts changes no logratio."
        )
        yield Caution(f"{counted(count, 'sample')} with an odd total", message)


def of_anomalies(found: Anomalies, n_parts: int) -> Iterator[Caution]:
    if found.duplicates and not found.duplicates_by_chance:
        sets = "; ".join(listing(duplicate.samples, 4) for duplicate in found.duplicates[:SHOWN])
        others = "; and others" if len(found.duplicates) > SHOWN else ""
        message = (
            f"These samples have exactly the same composition: {sets}{others}. If they are copies, keep one of each."
        )
        yield Caution(counted(found.n_duplicates, "duplicate sample"), message)
    if found.slips:
        cells = "; ".join(
            f"{listing([slip.part])} in {listing([slip.sample])} is {_number(slip.value)}, where the other parts "
            f"suggest about {_number(float(f'{slip.expected:.2g}'))}"
            for slip in found.slips[:SHOWN]
        )
        others = "; and others" if len(found.slips) > SHOWN else ""
        brief = f"{counted(len(found.slips), 'value')} that may be off by a power of ten"
        yield Caution(
            brief,
            f"Off by about a power of ten: {cells}{others}. Check the decimal point and the unit; it may also be real.",
        )
    slipped = {slip.sample for slip in found.slips}
    if outliers := [sample for sample in found.outliers or () if sample not in slipped]:
        advice = "`outliers` tells which logratios make them so"
        if len(outliers) > max(5, found.n_judged / 20):
            advice = "So many suggest several populations or heavy tails, rather than errors"
        among = f", in the {len(found.robust_parts)} parts that nearly all have"
        scope = among if len(found.robust_parts) < n_parts else ""
        message = f"Farther from the other samples than chance allows{scope}: {listing(outliers)}. {advice}."
        noun = "further outlier" if len(outliers) < len(found.outliers or ()) else "outlier"
        yield Caution(counted(len(outliers), noun), message)


def of_columns(columns: Columns, labels: list[str]) -> Iterator[Caution]:
    if labels:
        message = (
            f"The screening and its proposals take {listing(labels)} for labels, not parts. `parts` overrules that."
        )
        yield Caution(f"{listing(labels)} may be no part", message)
    for column in columns.found:
        if column.name == columns.subject:
            message = (
                f"'{column.name}' looks like a subject: the samples repeat {column.n_groups:,} of them, and so are not "
                "independent. Name it in `subject` for tests, ellipses and cross-validation."
            )
            yield Caution(f"'{column.name}' looks like a subject", message)
    for column in columns.telling_batches:
        message = (
            f"'{column.name}' looks like a batch, and explains {column.explained:.1%} of the variation, where chance "
            f"would give {column.by_chance:.1%}. Unless it is what you mean to compare, allow for it in `terms` or "
            "`covariates`, and check that it does not coincide with your groups."
        )
        yield Caution(f"the composition differs by the batch '{column.name}'", message)
