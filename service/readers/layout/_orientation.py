"""Whether the samples are the rows or the columns, by the same evidence on both axes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coda_engine.arrays import Array
from service.readers import _families as families
from service.readers import _vocabulary as vocabulary
from service.readers._closure import constant_sum, find_closure
from service.readers._families import Family, family_of, is_taxon
from service.readers.cells import looks_missing, looks_numeric
from service.readers.layout._header import Header
from service.readers.layout._probes import numbers_in, spread
from service.readers.layout._taxa import describes_taxa
from service.readers.options import Context
from service.readers.units import known_unit, split_unit

# What each kind of evidence weighs. A table is turned by a lead of FIRM.
CLOSURE, FAMILY, FIRM, WEAK = 6, 5, 3, 1
_LABELS, _ROWS, _SUMMED_COLUMNS, _PROBED_ROWS, _DESCRIPTORS = 200, 60, 20, 30, 20

# As in 2-aminobutyrate, which is a word and no code.
_LOCANT = re.compile(r"\d[,\d]*-[A-Za-z]{3}")

# Families that are samples as often as they are parts.
_MEASURABLE = (families.TAXA, families.CELL_TYPES, "minerals")

_MANY_FEATURES = 50

Evidence = list[tuple[int, str]]


class Survey:
    """What a few rows show of a table: its `measured` columns of numbers, and its `texts`."""

    def __init__(self, header: Header, context: Context) -> None:
        self.header, self.context = header, context
        cells, width = header.body.cells, len(header.names)
        self.measured: list[int] = []
        self.texts: list[int] = []
        # The middle of a very wide table is taken for numbers.
        ends = [at for at in range(width) if min(at, width - 1 - at) < _LABELS // 2]
        probe = cells[np.ix_(spread(len(cells), _PROBED_ROWS), np.array(ends, np.intp))].T.tolist()
        textual, empty = set(), set()
        for at, column in zip(ends, probe, strict=True):
            filled = [cell for cell in column if not looks_missing(cell)]
            if 2 * sum(map(looks_numeric, filled)) < len(filled):
                textual.add(at)
            elif not filled:
                empty.add(at)
        for at, name in enumerate(header.names):
            if at in textual or (at == 0 and (self._heads_labels(name) or self._precedes_samples())):
                self.texts.append(at)
            elif name and at not in empty:
                self.measured.append(at)

    @staticmethod
    def _heads_labels(name: str) -> bool:
        is_id = vocabulary.words_of(name)[-1:] == ("id",)
        return not name or is_id or any(vocabulary.is_named(kind, name) for kind in ("sample", "feature"))

    def _precedes_samples(self) -> bool:
        """Whether the first column holds numbers that name the features, such as sieves or masses."""
        first, *others = self.header.names[:_LABELS]
        return len(others) > 2 and not re.search(r"\d", first) and _sample_likeness(others) > FIRM

    @cached_property
    def names(self) -> list[str]:
        """Some of the names of the measured columns."""
        return [self.header.names[self.measured[at]] for at in spread(len(self.measured), _LABELS)]

    @cached_property
    def column_family(self) -> Family | None:
        return family_of(self.names)

    @cached_property
    def values(self) -> Array:
        """Some of the rows."""
        cells = self.header.body.cells
        return numbers_in(cells[np.ix_(spread(len(cells), _ROWS), np.array(self.measured, np.intp))], self.context)

    @cached_property
    def holds_counts(self) -> bool:
        """Whether the numbers are whole, or often zero, as abundances are."""
        return bool((self.values == np.rint(self.values)).all() or (self.values == 0).mean() > 0.1)

    @cached_property
    def lists_taxa(self) -> bool:
        return any(is_taxon(label[:300]) for at in {*self.texts[:8], *self.texts[-8:]} for label in self.labels(at)[:5])

    def labels(self, column: int) -> list[str]:
        cells = self.header.body.cells
        return [label for label in cells[spread(len(cells), _LABELS), column].tolist() if label]

    def _finest(self, column: int, family: Family) -> int:
        """Where taxa or functions repeat, a later column of them that do not."""
        for at in self.texts[self.texts.index(column) :][:8]:
            labels = self.labels(at)
            is_whole = len(set(labels)) == min(len(self.header.body), _LABELS)
            if is_whole and (at == column or family.name == families.FUNCTIONS or any(map(is_taxon, labels))):
                return at
        return column

    @cached_property
    def row_labels(self) -> tuple[int, Family | None] | None:
        """The column that would name the features, and their family. None if no column tells the rows apart."""
        names, distinct = self.header.names, []
        for at in dict.fromkeys([*self.texts[:3], *self.texts[-1:]]):
            labels = self.labels(at)
            family = family_of(list(dict.fromkeys(labels)))
            if 2 * len(set(labels)) <= len(labels) or not labels:
                # Species may group the samples, but ids of features that come again and again are features.
                if at == 0 and family and family.name in (families.FEATURE_IDS, families.LINEAGES):
                    return at, family
                continue
            if family and (len(family.members) >= min(len(labels) / 3, 8) or family.name == families.TAXA):
                return (self._finest(at, family) if family.is_biological else at), family
            distinct.append(at)
            if _names_samples(names[at]):
                break
        if describes_taxa(names) and self.texts and not distinct:
            return self.texts[0], None
        return (distinct[0], None) if distinct else None


def _names_samples(corner: str) -> bool:
    named = vocabulary.is_named("sample", corner) and not vocabulary.is_named("neutral", corner)
    return named or vocabulary.is_named("case", corner)


def _mostly(labels: Sequence[str], kind: str) -> bool:
    return 2 * sum(vocabulary.is_label(kind, label) for label in labels) > len(labels)


def _sample_likeness(labels: Sequence[str]) -> int:
    """The weight of names such as `Sample 1`. It takes more than S1 to S4, which are the peaks of a pyrolysis."""
    if len(labels) > 4 and all(re.fullmatch(r"[Ss][-_. ]?\d+", label) for label in labels):
        return FIRM + 1
    if not _mostly(labels, "sample_id"):
        return 0
    return FIRM + 1 if all(vocabulary.is_label("sample_id", label) for label in labels) else FIRM


def _are_codes(labels: Sequence[str]) -> bool:
    return 2 * sum(any(map(str.isdigit, label)) and not _LOCANT.search(label) for label in labels) > len(labels)


def _family_weight(family: Family) -> int:
    """A species, a sector or a fuel can be a sample, and numbers may be depths, so these weigh less."""
    lesser = {
        families.TAXA: FIRM + 1,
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
        if _names_samples(corner := survey.header.names[label_column]):
            found.append((WEAK, f"the rows are headed '{corner}'"))
        if _sample_likeness(survey.labels(label_column)):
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
    cells = survey.header.body.cells[0, survey.measured[:_LABELS]].tolist()
    is_words = not any(looks_numeric(cell) or looks_missing(cell) for cell in cells)
    return is_words and 1 < len(set(cells)) <= len(cells) / 2 and _are_codes(survey.names)


def _has_chemistry(survey: Survey) -> bool:
    family = survey.column_family
    is_chemical = family is not None and family.name in (families.CHEMICALS, families.FATTY_ACIDS)
    return family is not None and is_chemical and len(family.members) >= max(3, len(survey.names) / 2)


def _for_rows(survey: Survey, label_column: int, family: Family | None) -> Evidence:
    """The evidence that the rows are the parts."""
    found: Evidence = []
    names = survey.header.names
    if (columns := _whole_columns(survey)) is not None:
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
    if weight := _sample_likeness([name for name in survey.names if not _is_extra(name)]):
        found.append((weight, "the columns are named like samples"))
    if family and all(vocabulary.has_word("measure", vocabulary.words_of(name)[-1:]) for name in survey.names):
        found.append((FIRM, "the columns are named as their amounts"))
    if _mostly(survey.names, "time") and not survey.column_family:
        found.append((FIRM + 1, "the columns are years or dates"))
    if described := _descriptors(survey.labels(label_column)[:_DESCRIPTORS]):
        found.append((FIRM - 1, f"a row gives the samples' '{described[0]}'"))
    if found and len(survey.measured) == 1:
        found.append((FIRM, "there is one column of numbers"))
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


def _could_be_either(survey: Survey) -> bool:
    """Without evidence, columns named by words pass for parts, unless they head many or uneven rows of counts."""
    tall = len(survey.header.body) > max(100, 10 * len(survey.measured)) and survey.holds_counts
    columns = _whole_columns(survey) if survey.holds_counts and not tall else None
    is_uneven = columns is not None and _has_features_in_columns(columns)
    return len(survey.measured) > 1 and (_are_codes(survey.names) or tall or is_uneven)


def decide(survey: Survey) -> Decision:
    """Samples stay in rows unless the evidence is clearly otherwise. If it is absent or in conflict, that is said."""
    if not survey.measured or survey.row_labels is None:
        return Decision(False, "No column has labels that could name parts.")
    label_column, family = survey.row_labels
    for_rows, for_columns = _for_rows(survey, label_column, family), _for_columns(survey, label_column)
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
    if (not for_columns or (only_corner and not _are_codes(survey.labels(label_column)))) and _could_be_either(survey):
        return _undecided(survey, "Neither the labels nor the sums show which are the parts.")
    return Decision(False, _because(for_columns) if for_columns else "Nothing suggests that the rows are parts.")


def _undecided(survey: Survey, reason: str) -> Decision:
    survey.context.caution(
        f"The orientation is uncertain. {reason} The rows were read as samples; if they are the parts, upload with "
        "`orientation=features_in_rows`, and if not, `orientation=samples_in_rows` ends this warning."
    )
    return Decision(False, f"Uncertain. {reason}")
