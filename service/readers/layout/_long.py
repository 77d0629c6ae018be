"""The long layout: one row per sample and analyte."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from coda_engine.arrays import Indices
from coda_engine.errors import CodaError, listing
from service.readers import _vocabulary as vocabulary
from service.readers import names
from service.readers._families import CHEMICALS, family_of, named_as
from service.readers._qualifiers import with_qualifiers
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


def pivot(header: Header, context: Context) -> Columns:
    """Spread the rows into a table. Other columns that are the same throughout each sample become its metadata."""
    keys = key_columns(header.names, header.body.cells, context)
    if keys is None:
        raise ambiguous("The long layout's header does not line up with its rows. Name every column.", "header_row")
    header = _without_controls(header, keys[0], keys[1], context)
    cells = header.body.cells
    (samples, row), (analytes, column) = map(_numbered, _keys(header, *keys, context))
    context.limits.check_shape(len(samples), len(analytes))
    spellings = Counter(name.casefold().rstrip(".") for name in analytes)
    if alike := [name for name in analytes if spellings[name.casefold().rstrip(".")] > 1]:
        context.warn(f"The analytes {listing(alike)} are spelled almost alike, and were kept apart.")
    context.reading.layout, context.reading.id_column = "long", header.names[keys[0]]
    context.reading.orientation_reason = f"Each row holds one '{header.names[keys[1]]}' of one sample."

    def spread(values: Strings) -> Strings:
        table = np.empty((len(samples), len(analytes)), dtype=StringDType())
        table[row, column] = values
        return table

    unit, limit, flag = (known.find(header.names) for known in (names.UNIT, names.LIMIT, names.QUALIFIER))
    values = (
        cells[:, keys[2]] if flag is None else with_qualifiers(cells[:, keys[2]], cells[:, flag], header.names, context)
    )
    first, labels, varying = np.unique(row, return_index=True)[1], {}, []
    for at, name in enumerate(header.names):
        if name and at not in (*keys, unit, limit, flag):
            if (cells[first, at][row] == cells[:, at]).all() and name not in labels:
                labels[name] = cells[first, at].tolist()
            elif name.lower() not in RANKS.values():
                varying.append(name)
    if varying:
        context.warn(f"{listing(varying)} varies within a sample, and was not kept.")
    units, limits = (None if at is None else spread(cells[:, at]) for at in (unit, limit))
    limit_unit = next((at for at, name in enumerate(header.names) if vocabulary.is_named("limit_unit", name)), None)
    if limits is not None and limit_unit is not None:
        limits = np.where(
            limits == "", limits, np.strings.add(np.strings.add(limits, " "), spread(cells[:, limit_unit]))
        )
    label = "" if limit is None else header.names[limit]
    table, family = spread(values), family_of(analytes[:200])
    counted = family.is_biological if family else _are_tallies(values, header.names[keys[2]])
    if counted and len(values) < table.size:
        context.warn("A feature that is not listed for a sample was taken as zero there.")
        listed = np.zeros(table.shape, dtype=bool)
        listed[row, column] = True
        table[~listed] = "0"
    # Among elements there may be a pH or a temperature, so these are weighed as columns are.
    has_strays = len(analytes) <= _WEIGHED and (
        any(named_as(vocabulary.words_of(name)) for name in analytes)
        or bool(np.strings.startswith(table[:PROBED_ROWS], "-").all(axis=0).any())
    )
    weighed = not counted and (has_strays or (family is not None and not family.is_open))
    columns = Columns(analytes, table, samples, units, limits, label, labels=labels, features=not weighed)
    has_lineages = counted and units is None and limits is None
    return columns_at_rank(columns, list(range(len(analytes))), context) if has_lineages else columns
