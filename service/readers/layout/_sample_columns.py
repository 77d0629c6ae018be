"""Which columns are the samples, in a table with features in rows."""

import re
from bisect import bisect
from itertools import groupby, pairwise

import numpy as np

from coda_engine.errors import listing
from service.readers import _vocabulary as vocabulary
from service.readers import names
from service.readers._families import Family
from service.readers.layout import _rows as rows
from service.readers.layout import _taxa as taxa
from service.readers.layout._probes import numbers_in, spread
from service.readers.layout._statistics import MOST_ROWS, derived_rows, in_series
from service.readers.layout._survey import Survey
from service.readers.options import ColumnReading, Context, ambiguous

_PROBED_FEATURES = 20
_OTHER_MEASURE = "It is another measure of the one sample."
_READS_OR_SHARE = re.compile(r"(?i)(?P<sample>.+?)(?:[. ]bracken\w*?(?:\.\w+)?)?[_. ](?:(?P<reads>num)|frac)")

# SE1 and ERR2715528 are samples, while 2SE and SE.1 are standard errors.
_NUMBERED = re.compile(r"[A-Za-z][_-]?\d+$")
# OBITools, MZmine and CoverM mark the columns of their samples, among many others.
_MARKED_SAMPLE = re.compile(r"(?:MERGED_)?sample:(.+)|(.+) (?:Peak area|Relative Abundance \(%\))")
_TIMED = re.compile(r"(.+)[. ]Retention[. ]Time")


def _marked(header_names: list[str]) -> dict[int, str]:
    found = ((at, _MARKED_SAMPLE.fullmatch(name[:300])) for at, name in enumerate(header_names))
    # Skyline gives each sample's area after its retention time.
    timed = {match[1] for name in header_names if (match := _TIMED.fullmatch(name[:300]))}
    stems = {at: name.removesuffix("Area").rstrip(". ") for at, name in enumerate(header_names)}
    areas = {at: stem for at, stem in stems.items() if stem in timed}
    return areas | {at: match[1] or match[2] for at, match in found if match}


def _paired(header_names: list[str]) -> tuple[dict[int, str], list[int]]:
    """Bracken gives each sample twice. These are its columns of reads with their samples, and its fractions."""
    found = {at: match for at, name in enumerate(header_names) if (match := _READS_OR_SHARE.fullmatch(name[:300]))}
    reads = {at: match["sample"] for at, match in found.items() if match["reads"]}
    counted = set(reads.values())
    fractions = [at for at, match in found.items() if not match["reads"] and match["sample"] in counted]
    return (reads, fractions) if fractions else ({}, [])


def _annotation(name: str, is_text: bool, context: Context) -> str | None:
    """Why a column is no sample, if it is none."""
    if name in context.options.metadata_columns:
        return "It is listed in `metadata_columns`."
    if (
        is_text
        or name.lower() in taxa.RANKS.values()
        or name in taxa.TAXONOMY
        or vocabulary.is_named("annotation", name)
        or vocabulary.is_named("rank", name)
    ):
        return "It describes the features."
    if name in names.TOTAL:
        return "It is a total of the samples."
    if _NUMBERED.search(name):
        return None
    words = [word for word in vocabulary.words_of(name) if not word.isdigit()]
    ends_unsure = vocabulary.has_word("uncertainty", words[-1:]) and (
        len(words) == 1 or words[-1] not in ("se", "sd", "std")
    )
    if ends_unsure or vocabulary.has_word("plain_uncertainty", words):
        return "It holds uncertainties."
    return None


def _odd_names(survey: Survey, labels: dict[int, str]) -> dict[int, str]:
    """The few columns that are named as ids or as shares, among samples that are not."""
    words = {at: vocabulary.words_of(label) for at, label in labels.items()}
    ids = [at for at, own in words.items() if vocabulary.has_word("identifier", own[-1:])]
    ids = [at for at in ids[:_PROBED_FEATURES] if "0" not in survey.labels(at)[1:]]
    shares = [at for at, own in words.items() if labels[at] == "%" or vocabulary.has_word("share", own)]
    shares = [at for at in shares if not any(map(str.isdigit, words[at]))]
    found = dict.fromkeys(ids, "It describes the features.") if 2 * len(ids) < len(labels) else {}
    return found | (
        dict.fromkeys(shares, "It gives the amounts again, as shares.") if len(shares) == 1 < len(labels) else {}
    )


def _cut_off(survey: Survey, columns: list[int]) -> dict[int, str]:
    """Samples stand together. A few columns beyond a taxonomy, and named otherwise, describe the features too."""
    header_names = survey.header.names
    runs = [list(run) for _, run in groupby(columns, key=lambda at: bisect(survey.texts, at))]
    block = max(runs, key=len, default=[])
    stems = {vocabulary.words_of(header_names[at])[:1] for at in block[:1000]}
    others = [at for run in runs if run is not block and len(run) < len(block) for at in run]
    worded = [at for at in others if not any(map(str.isdigit, header_names[at]))]
    found = [at for at in worded if vocabulary.words_of(header_names[at])[:1] not in stems]
    return dict.fromkeys(found, "It stands apart from the samples, among the descriptions of the features.")


def _odd_numbers(survey: Survey, columns: list[int]) -> list[int]:
    """A first or last column without a zero that has whole numbers where the samples have fractions, or the reverse."""
    if len(columns) < 4 or len(survey.header.body) < 8:
        return []
    cells, probed = survey.header.body.cells, np.array(columns)[spread(len(columns), _PROBED_FEATURES)]
    values = numbers_in(cells[np.ix_(spread(len(cells), 3 * _PROBED_FEATURES), probed)], survey.context)
    is_whole = (values == np.rint(values)).all(axis=0)
    if len(set(is_whole[1:-1])) > 1:
        return []
    return [int(probed[end]) for end in (0, -1) if is_whole[end] != is_whole[1] and values[:, end].all()]


def _deviations(header_names: list[str]) -> list[int]:
    """Columns such as `A sd` that follow their sample `A`."""
    return [
        at
        for at, (sample, name) in enumerate(pairwise(header_names), 1)
        if sample
        and name.startswith(f"{sample} ")
        and vocabulary.has_word(
            "uncertainty", ["".join(vocabulary.words_of(name[len(sample) :].split("(")[0])).lstrip("12")]
        )
    ]


def _other_measures(labels: dict[int, str]) -> list[int]:
    """Where the columns are one sample's reads, share and so on, all but the reads."""
    words = {at: vocabulary.words_of(label) for at, label in labels.items()}
    if not all(own and all(vocabulary.has_word("measure", [word]) for word in own) for own in words.values()):
        return []
    reads = next((at for at, own in words.items() if vocabulary.has_word("tally", own)), min(words, default=None))
    return [at for at in words if at != reads]


def _unchosen_measures(survey: Survey, columns: list[int]) -> list[int]:
    """Counts beside shares, all named by words, are a tool's measures of one sample. One must be chosen."""
    header_names, cells = survey.header.names, survey.header.body.cells
    choices = [header_names[at] for at in columns]
    if len(columns) > 2 * _PROBED_FEATURES or 4 * sum(bool(re.search(r"\d", name)) for name in choices) > len(choices):
        return []
    values = numbers_in(cells[np.ix_(spread(len(cells), 3 * _PROBED_FEATURES), np.array(columns, int))], survey.context)
    is_whole = (values == np.rint(values)).all(axis=0)
    largest = values.max(axis=0)
    if not ((is_whole & (largest > 100)).any() and (~is_whole & (largest <= 1)).any()):
        return []
    if chosen := set(choices) & set(survey.context.options.part_columns):
        return [at for at in columns if header_names[at] not in chosen]
    message = (
        f"The columns {listing(choices)} hold both counts and shares, so they seem to be measures of one sample. "
        "List the one that gives its amounts in `part_columns`, or list all if they are samples."
    )
    raise ambiguous(message, "part_columns", choices)


def _by_arithmetic(survey: Survey, columns: list[int]) -> dict[int, str]:
    """The columns that are sums or means of others, whatever their names."""
    cells = survey.header.body.cells
    if not 3 < len(columns) <= MOST_ROWS:
        return {}
    probed = cells[np.ix_(spread(len(cells), _PROBED_FEATURES), np.array(columns))]
    values = numbers_in(probed, survey.context)
    found = derived_rows(values.T)
    for at, column in enumerate(columns):
        if survey.header.names[column].lower() == "max" and (values[:, at] == values.max(axis=1)).all():
            found[at] = "maximum"
    return {columns[at]: f"It is a {kind} of the samples." for at, kind in found.items()}


def sample_columns(survey: Survey, taken: set[int | None], family: Family | None) -> dict[int, str]:
    """Each sample's column and name. The other columns are reported."""
    header, context, texts = survey.header, survey.context, set(survey.texts)
    renamed, fractions = _paired(header.names)
    used = [
        at
        for at, name in enumerate(header.names)
        if at not in taken and (name or (header.body.cells[:, at] != "").any())
    ]
    reasons = {at: why for at in used if (why := _annotation(header.names[at], at in texts, context))}
    unseen = set(used) - set(survey.measured) - set(reasons)
    reasons |= {at: "It holds no values." for at in unseen if not (header.body.cells[:, at] != "").any()}
    reasons |= dict.fromkeys(_deviations(header.names), "It holds uncertainties.")
    reasons |= dict.fromkeys(fractions, "It repeats a sample's reads as fractions.")
    if marked := _marked(header.names):
        renamed |= marked
        reasons |= {
            at: "It is not marked as a sample's amounts." for at in used if at not in marked and at not in reasons
        }
    rest = [at for at in used if at not in reasons]
    labels = [header.names[at] for at in rest]
    clear, doubtful = rows.unless_most(*rows.classify(labels, family), len(rest))
    reasons |= {rest[at]: reason.replace("rows", "samples") for at, reason in clear.items()}
    derived = _by_arithmetic(survey, rest)
    mixtures = in_series(header.names, derived)
    reasons = {at: why for at, why in derived.items() if at not in mixtures} | reasons
    measures = _other_measures(dict(zip(rest, labels, strict=True))) if len(rest) < 10 else []
    reasons |= dict.fromkeys(measures, _OTHER_MEASURE)
    reasons = (
        _odd_names(survey, {at: header.names[at] for at in rest if at not in reasons and at not in renamed}) | reasons
    )
    if family and family.is_biological:
        reasons = _cut_off(survey, [at for at in rest if at not in reasons and at not in renamed]) | reasons
        unchosen = _unchosen_measures(survey, [at for at in rest if at not in reasons and at not in renamed])
        reasons |= dict.fromkeys(unchosen, _OTHER_MEASURE)
    odd = _odd_numbers(survey, [at for at in rest if at not in reasons])
    unsure = {*mixtures, *(rest[at] for at in doubtful), *(set(odd) - set(in_series(header.names, odd)))}
    doubts = [header.names[at] for at in sorted(unsure - set(reasons))]
    reasons = {at: why for at, why in sorted(reasons.items()) if header.names[at] not in context.options.part_columns}
    context.reading.columns += [
        ColumnReading(name=header.names[at] or f"column{at + 1}", role="annotation", reason=why)
        for at, why in reasons.items()
    ]
    if numeric := [header.names[at] for at in reasons if at not in texts]:
        context.warn(f"Columns that are not samples were left out: {listing(numeric)}. `part_columns` keeps one.")
    if doubts := [name for name in doubts if name not in context.options.part_columns]:
        context.caution(
            f"{listing(doubts)} may be a control, a repeat, a summary or a description, and was kept as a "
            "sample. Leave it out with `metadata_columns` or a `filter`, or confirm it with `part_columns`."
        )
    return {at: renamed.get(at, header.names[at]) for at in used if at not in reasons}
