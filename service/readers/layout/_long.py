"""The long layout: one row per sample and analyte."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.dtypes import StringDType

from coda_engine.arrays import Indices
from coda_engine.errors import CodaError, listing
from service.readers import _vocabulary as vocabulary
from service.readers import names
from service.readers._families import CHEMICALS, family_of, named_as
from service.readers._qualifiers import signs_in, with_qualifiers
from service.readers.grid import Columns, Strings
from service.readers.layout._header import Header
from service.readers.layout._long_keys import PROBED_ROWS, key_columns
from service.readers.layout._rows import classify, leave_out, unless_most
from service.readers.layout._taxa import RANKS, columns_at_rank
from service.readers.options import Context, ambiguous

_JOINED_COLUMNS, _FILLED_SHARE, _WEIGHED = 20, 0.8, 300


def _numbered(values: list[str]) -> tuple[list[str], Indices]:
    """Distinct values in order of appearance, and each value's position among them."""
    position: dict[str, int] = {}
    found = np.array([position.setdefault(value, len(position)) for value in values])
    return list(position), found


def _joint_samples(header: Header, sample: int, analyte: int, value: int, context: Context) -> list[str] | None:
    """Samples that several columns name together, such as a site, a treatment and a replicate."""
    cells = header.body.cells
    samples: list[str] = cells[:, sample].tolist()
    analytes = cells[:, analyte].tolist()
    used, pairs = [sample], len(set(zip(samples, analytes, strict=True)))
    for at, name in enumerate(header.names[:_JOINED_COLUMNS]):
        labels = cells[:, at].tolist()
        distinct = list(dict.fromkeys(labels))
        is_design = 2 * len(distinct) <= len(labels) and all(distinct) and family_of(distinct[:100]) is None
        if at in (sample, analyte, value) or not is_design or name in names.UNIT or name in names.LIMIT:
            continue
        joined = [f"{one} {label}" for one, label in zip(samples, labels, strict=True)]
        if (more := len(set(zip(joined, analytes, strict=True)))) > pairs:
            samples, pairs, used = joined, more, [*used, at]
    # A column that merely tells a few repeats apart would leave samples that lack most parts.
    if pairs < len(cells) or len(cells) < _FILLED_SHARE * len(set(samples)) * len(set(analytes)):
        return None
    context.warn(f"Each combination of {listing(header.names[at] for at in used)} was read as a sample.")
    return samples


def _keys(header: Header, sample: int, analyte: int, value: int, context: Context) -> tuple[list[str], list[str]]:
    """Each row's sample and analyte, made distinct where a pair repeats."""
    cells = header.body.cells
    samples, analytes = cells[:, sample].tolist(), cells[:, analyte].tolist()
    if len(blank := np.flatnonzero((cells[:, sample] == "") | (cells[:, analyte] == ""))):
        message = (
            f"Line {header.body.lines[blank[0]]} has no sample or no analyte. Fill it in, or leave it "
            "out with `skip_rows`."
        )
        raise CodaError("invalid-table", message, option="skip_rows")
    repeated = [pair for pair, count in Counter(zip(samples, analytes, strict=True)).items() if count > 1]
    if repeated and (method := names.METHOD.find(header.names)) is not None:
        twice, methods = {pair[1] for pair in repeated}, cells[:, method].tolist()
        by_method = [f"{name} ({how})" if name in twice else name for name, how in zip(analytes, methods, strict=True)]
        if len(set(zip(samples, by_method, strict=True))) == len(samples):
            context.warn(
                f"{listing(sorted(twice))} was measured by several methods, which were kept as separate parts."
            )
            return samples, by_method
    for at, name in enumerate(header.names if repeated and not context.options.repeated else ()):
        if at != sample and vocabulary.is_named("occasion", name):
            visits = [f"{site} {when}" for site, when in zip(samples, cells[:, at].tolist(), strict=True)]
            if len(set(zip(visits, analytes, strict=True))) == len(samples):
                context.warn(f"'{header.names[sample]}' repeats, so each of its values of '{name}' is a sample.")
                return visits, analytes
    if repeated and not context.options.repeated and (joint := _joint_samples(header, sample, analyte, value, context)):
        return joint, analytes
    if repeated and context.options.repeated != "rename":
        message = (
            f"Sample '{repeated[0][0]}' has more than one value of '{repeated[0][1]}'. Remove the duplicate, choose "
            "another `id_column`, or make the repeats into further samples with `repeated=rename`."
        )
        raise CodaError(
            "duplicate-names",
            message,
            samples=[repeated[0][0]],
            parts=[repeated[0][1]],
            option="repeated",
            choices=["rename"],
        )
    if repeated:
        context.warn(
            f"Repeated values of {listing(dict.fromkeys(pair[0] for pair in repeated))} became further samples."
        )
        turns: Counter[tuple[str, str]] = Counter()
        for row, pair in enumerate(zip(list(samples), analytes, strict=True)):
            turns[pair] += 1
            samples[row] = pair[0] if turns[pair] == 1 else f"{pair[0]} ({turns[pair]})"
    return samples, analytes


def _without_controls(header: Header, sample: int, analyte: int, context: Context) -> Header:
    """A laboratory's long table without its blanks, standards and summaries."""
    family = family_of(list(dict.fromkeys(header.body.cells[:PROBED_ROWS, analyte].tolist()))[:200])
    if family is None or family.name != CHEMICALS:
        return header
    samples, row = _numbered(header.body.cells[:, sample].tolist())
    clear, _ = unless_most(*classify(samples, family), len(samples))
    reasons = {at: clear[row[at]] for at in np.flatnonzero(np.isin(row, list(clear))).tolist()}
    return replace(header, body=leave_out(header.body, reasons, context, [sample]))


def _are_tallies(values: Strings, name: str) -> bool:
    """Whether the values are counts of which the zeros are not listed."""
    is_named = vocabulary.has_word("tally", vocabulary.words_of(name))
    return is_named and bool(np.strings.isdecimal(values).all()) and not (values == "0").any()


@dataclass(frozen=True)
class _Places:
    """The sample and the analyte of each line of a long table, as positions among the distinct ones."""

    samples: list[str]
    analytes: list[str]
    row: Indices
    column: Indices

    def spread(self, cells: Strings) -> Strings:
        table = np.empty((len(self.samples), len(self.analytes)), dtype=StringDType())
        table[self.row, self.column] = cells
        return table


def _places(header: Header, keys: tuple[int, int, int], context: Context) -> _Places:
    (samples, row), (analytes, column) = map(_numbered, _keys(header, *keys, context))
    context.limits.check_shape(len(samples), len(analytes))
    plain = {name: unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in analytes}
    spellings = Counter(plain.values())
    if alike := [name for name in analytes if spellings[plain[name]] > 1]:
        context.warn(f"The analytes {listing(alike)} are spelled almost alike, and were kept apart.")
    return _Places(samples, analytes, row, column)


def _sample_labels(header: Header, places: _Places, used: set[int | None], context: Context) -> dict[str, list[str]]:
    """The other columns that are the same throughout each sample."""
    cells = header.body.cells
    _, first = np.unique(places.row, return_index=True)
    labels: dict[str, list[str]] = {}
    varying = []
    for at, name in enumerate(header.names):
        if not name or at in used:
            continue
        if (cells[first, at][places.row] == cells[:, at]).all() and name not in labels:
            labels[name] = cells[first, at].tolist()
        elif name.lower() not in RANKS.values():
            varying.append(name)
    if varying:
        context.warn(f"Not kept, as they vary within a sample: {listing(varying)}.")
    return labels


def _limits(header: Header, limit: int) -> Strings:
    """Each line's limit, with the unit that a column of its own may give it."""
    limits = header.body.cells[:, limit]
    unit = next((at for at, name in enumerate(header.names) if vocabulary.is_named("limit_unit", name)), None)
    if unit is None:
        return limits
    return np.where(limits == "", limits, np.strings.add(np.strings.add(limits, " "), header.body.cells[:, unit]))


def _fill_unlisted(table: Strings, places: _Places, context: Context) -> None:
    if len(places.row) < table.size:
        context.warn("A feature that is not listed for a sample was taken as zero there.")
        listed = np.zeros(table.shape, dtype=bool)
        listed[places.row, places.column] = True
        table[~listed] = "0"


def _has_strays(analytes: list[str], table: Strings) -> bool:
    """Whether a pH, a temperature or an isotope ratio may be among the analytes."""
    if len(analytes) > _WEIGHED:
        return False
    is_signed = np.strings.startswith(table[:PROBED_ROWS], "-").all(axis=0).any()
    return bool(is_signed) or any(named_as(vocabulary.words_of(name)) for name in analytes)


def pivot(header: Header, context: Context) -> Columns:
    """Spread the lines into a table."""
    keys = key_columns(header.names, header.body.cells, context)
    if keys is None:
        raise ambiguous("The long layout's header does not line up with its rows. Name every column.", "header_row")
    sample, analyte, value = keys
    header = _without_controls(header, sample, analyte, context)
    cells, places = header.body.cells, _places(header, keys, context)
    context.reading.layout = "long"
    context.reading.id_column = header.names[sample]
    context.reading.orientation_reason = f"Each row holds one '{header.names[analyte]}' of one sample."

    unit, limit = (known.find(header.names) for known in (names.UNIT, names.LIMIT))
    flags = signs_in(header.names, cells)
    values = cells[:, value]
    for signs in flags.values():
        values = with_qualifiers(values, signs, header.names, context)
    columns = Columns(
        places.analytes,
        places.spread(values),
        places.samples,
        units=None if unit is None else places.spread(cells[:, unit]),
        limits=None if limit is None else places.spread(_limits(header, limit)),
        limit_label="" if limit is None else header.names[limit],
        labels=_sample_labels(header, places, {*keys, unit, limit, *flags}, context),
    )

    family = family_of(places.analytes[:200])
    is_counted = family.is_biological if family else _are_tallies(values, header.names[value])
    if not is_counted:
        # These are weighed as the columns of a wide table are.
        columns.features = not (_has_strays(places.analytes, columns.cells) or (family and not family.is_open))
        return columns
    columns.features = True
    _fill_unlisted(columns.cells, places, context)
    if unit is None and limit is None:
        return columns_at_rank(columns, list(range(len(places.analytes))), context)
    return columns
