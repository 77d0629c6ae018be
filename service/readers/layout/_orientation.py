"""Whether the samples are the rows or the columns, by the same evidence on both axes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coda_engine.arrays import Array
from service.readers import _families as families
from service.readers import _vocabulary as vocabulary
from service.readers._closure import constant_sum, find_closure
from service.readers._families import Family
from service.readers.cells import looks_missing, looks_numeric
from service.readers.layout._probes import numbers_in, spread
from service.readers.layout._survey import MOST_LABELS, Survey, names_samples, sample_likeness
from service.readers.layout._taxa import describes_taxa
from service.readers.units import known_unit, split_unit

# What each kind of evidence weighs. A table is turned by a lead of FIRM.
CLOSURE, FAMILY, FIRM, WEAK = 6, 5, 3, 1
_SUMMED_COLUMNS, _DESCRIPTORS = 20, 20

# As in 2-aminobutyrate, which is a word and no code.
_LOCANT = re.compile(r"\d[,\d]*-[A-Za-z]{3}")

# Families that are samples as often as they are parts.
_MEASURABLE = (families.TAXA, families.CELL_TYPES, "minerals")

_MANY_FEATURES = 50

Evidence = list[tuple[int, str]]


def _are_codes(labels: Sequence[str]) -> bool:
    return 2 * sum(any(map(str.isdigit, label)) and not _LOCANT.search(label) for label in labels) > len(labels)


def _family_weight(family: Family) -> int:
    """A species, a treatment, a sector or a fuel can be a sample, and numbers may be depths, so these weigh less."""
    lesser = {
        families.TAXA: FIRM + 1,
        "organic compounds": FIRM + 1,
        "antibiotics": FIRM + 1,
        families.SIZE_CLASSES: FIRM - 1,
        "budget items": FIRM - 1,
        "energy sources": FIRM - 1,
    }
    return lesser.get(family.name, FAMILY)


def _descriptors(labels: Sequence[str]) -> list[str]:
    """The labels that only samples have, such as a depth or a sex."""
    return [label for label in labels if vocabulary.is_named("descriptor", label)]


def _for_columns(survey: Survey, label_column: int | None) -> Evidence:
    """The evidence that the columns are the parts."""
    found: Evidence = []
    names = survey.names
    if len(survey.values) > 1 and (closure := find_closure(survey.values, list(range(len(survey.measured))), {})):
        found.append((CLOSURE, f"each row sums to {closure.total}"))
    elif _has_features_in_columns(survey.values):
        found.append((FIRM, "the rows have similar sums, while the columns range from rare to abundant"))
    if family := survey.column_family:
        found.append((_family_weight(family), f"the columns are {family.name}"))
    if 2 * sum(bool(split_unit(name)[1]) for name in names) > len(names) or "unit" in survey.header.described:
        found.append((WEAK, "the columns have units"))
    if label_column is not None:
        if names_samples(corner := survey.header.names[label_column]):
            found.append((WEAK, f"the rows are headed '{corner}'"))
        if sample_likeness(survey.labels(label_column)) > 0.5:
            found.append((FIRM, "the rows are named like samples"))
    if described := _descriptors(survey.header.names[1:_DESCRIPTORS]):
        found.append((WEAK, f"a column gives the samples' '{described[0]}'"))
    if not found and not survey.holds_counts and not _are_codes(names):
        found.append((WEAK, "the columns are named like measurements"))
    return found


def _is_extra(name: str) -> bool:
    """Whether a column would be no sample, if the rows were the parts."""
    return any(vocabulary.is_named(kind, name) for kind in ("annotation", "total"))


def _whole_columns(survey: Survey) -> Array | None:
    """A few of the columns that could be samples, each as a row."""
    cells, names = survey.header.body.cells, survey.header.names
    probed = [survey.measured[at] for at in spread(len(survey.measured), 2 * _SUMMED_COLUMNS)]
    columns = [at for at in probed if not _is_extra(names[at])]
    if len(columns) < 2 or len(cells) < 3:
        return None
    return numbers_in(cells[:, [columns[at] for at in spread(len(columns), _SUMMED_COLUMNS)]], survey.context).T


def _has_features_in_columns(counts: Array) -> bool:
    """Features range from rare to abundant, while samples are sequenced to about one depth."""
    totals = np.sort(counts.sum(axis=0))
    totals, depths = totals[totals > 0], counts.sum(axis=1)
    if len(totals) < _MANY_FEATURES or len(depths) < 3 or (counts == 0).mean() < 0.2 or (counts < 0).any():
        return False
    is_dominated = totals[-len(totals) // 10 :].sum() > 0.4 * totals.sum()
    unevenness = np.log(depths[depths > 0]).std()
    return bool(is_dominated and np.log(totals).std() > max(0.75, 1.7 * unevenness))


def _groups_columns(survey: Survey) -> bool:
    """Whether the first row puts the columns into a few named groups, as MetaboAnalyst's row of labels does."""
    cells = survey.header.body.cells[0, survey.measured[:MOST_LABELS]].tolist()
    is_words = not any(looks_numeric(cell) or looks_missing(cell) for cell in cells)
    return is_words and 1 < len(set(cells)) <= len(cells) / 2 and _are_codes(survey.names)


def _has_chemistry(survey: Survey) -> bool:
    family = survey.column_family
    is_chemical = family is not None and family.name in (families.CHEMICALS, families.FATTY_ACIDS)
    return family is not None and is_chemical and len(family.members) >= max(3, len(survey.names) / 2)


def _for_rows(survey: Survey, label_column: int, family: Family | None, columns: Array | None) -> Evidence:
    """The evidence that the rows are the parts."""
    found: Evidence = []
    names = survey.header.names
    if columns is not None:
        if constant := constant_sum(columns):
            found.append((CLOSURE, f"each column sums to {constant}"))
        elif _are_codes(survey.names) and _has_features_in_columns(columns):
            found.append((FIRM, "the columns have similar sums, while the rows range from rare to abundant"))
    if family and family.is_open and _has_chemistry(survey):
        return found  # these are minerals, species or foods that were analysed
    if family:
        found.append((_family_weight(family), f"the rows are {family.name}"))
    corner = names[label_column]
    if vocabulary.is_named("feature", corner) or known_unit(corner):
        coded = survey.holds_counts or _are_codes(survey.names)
        found.append((FIRM if coded else WEAK, f"the rows are headed '{corner}'"))
    elif (
        vocabulary.is_named("counted_feature", corner)
        and not (family and _family_weight(family) > FIRM)
        and survey.holds_counts
    ):
        found.append((FIRM, f"the rows are headed '{corner}' and hold counts"))
    elif describes_taxa(names) and (family or (survey.holds_counts and survey.lists_taxa)):
        found.append((FIRM, "the rows have a taxonomy"))
    if (likeness := sample_likeness([name for name in survey.names if not _is_extra(name)])) > 0.5:
        found.append((FIRM + 1 if likeness == 1 else FIRM, "the columns are named like samples"))
    if family and all(vocabulary.has_word("measure", vocabulary.words_of(name)[-1:]) for name in survey.names):
        found.append((FIRM, "the columns are named as their amounts"))
    times = sum(vocabulary.is_label("time", name) for name in survey.names)
    if 2 * times > len(survey.names) and not survey.column_family:
        found.append((FIRM + 1, "the columns are years or dates"))
    if described := _descriptors(survey.labels(label_column)[:_DESCRIPTORS]):
        found.append((FIRM - 1, f"a row gives the samples' '{described[0]}'"))
    if found and len(survey.measured) == 1:
        found.append((FIRM, "there is one column of numbers"))
    if found and len(set(survey.names)) == 1 < len(survey.names):
        found.append((FIRM, "the columns all have one name"))
    if _groups_columns(survey):
        found.append((FIRM + 1, "the first row gives the group of each column"))
    return found


@dataclass(frozen=True)
class Decision:
    """`label_column` names the features, if they are the rows."""

    turned: bool
    reason: str
    label_column: int = 0


def _because(evidence: Evidence) -> str:
    text = ", and ".join(reason for _, reason in sorted(evidence, reverse=True)[:2])
    return f"{text[0].upper()}{text[1:]}."


def _could_be_either(survey: Survey, columns: Array | None) -> bool:
    """Without evidence, columns named by words pass for parts, unless they head many or uneven rows of counts."""
    tall = len(survey.header.body) > max(100, 10 * len(survey.measured)) and survey.holds_counts
    is_uneven = survey.holds_counts and columns is not None and _has_features_in_columns(columns)
    return len(survey.measured) > 1 and (_are_codes(survey.names) or tall or is_uneven)


def decide(survey: Survey) -> Decision:
    """Samples stay in rows unless the evidence is clearly otherwise. If it is absent or in conflict, that is said."""
    if not survey.measured or survey.row_labels is None:
        return Decision(False, "No column has labels that could name parts.")
    label_column, family = survey.row_labels
    whole_columns = _whole_columns(survey)
    for_rows = _for_rows(survey, label_column, family, whole_columns)
    for_columns = _for_columns(survey, label_column)
    rows, columns = (sum(weight for weight, _ in evidence) for evidence in (for_rows, for_columns))
    lead_needed = FIRM
    if family and family.name in _MEASURABLE and not (survey.holds_counts or _are_codes(survey.names)):
        lead_needed = _family_weight(family)  # the rows may be species or cell types that were measured
    elif family and survey.column_family and survey.column_family.name == families.TAXA:
        lead_needed = WEAK
    if rows - columns >= lead_needed:
        return Decision(True, _because(for_rows), label_column)
    if for_rows and rows >= columns:
        return _undecided(survey, _because(for_rows))
    # A corner such as `group` may as well head the row of names, so words below it outweigh it.
    only_corner = columns == WEAK and vocabulary.is_named("two_way", survey.header.names[label_column])
    if (not for_columns or (only_corner and not _are_codes(survey.labels(label_column)))) and _could_be_either(
        survey, whole_columns
    ):
        return _undecided(survey, "Neither the labels nor the sums show which are the parts.")
    return Decision(False, _because(for_columns) if for_columns else "Nothing suggests that the rows are parts.")


def _undecided(survey: Survey, reason: str) -> Decision:
    survey.context.caution(
        f"The orientation is uncertain. {reason} The rows were read as samples; if they are the parts, upload with "
        "`orientation=features_in_rows`, and if not, `orientation=samples_in_rows` ends this warning."
    )
    return Decision(False, f"Uncertain. {reason}")
