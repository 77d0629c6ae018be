"""Whether a table is long, and which of its columns hold the sample, the analyte and the value."""

from coda_engine.errors import CodaError, listing
from service.readers import _vocabulary as vocabulary
from service.readers import names
from service.readers._families import CHEMICALS, FATTY_ACIDS, family_of, named_as
from service.readers.cells import looks_numeric
from service.readers.grid import Grid, Strings
from service.readers.layout._crossed import (
    distinct_results,
    find_crossing,
    follows,
    is_amount,
    is_bare_measure,
    is_numeric,
)
from service.readers.layout._first_rows import HEAD_COLUMNS, HEAD_ROWS
from service.readers.options import Context, ambiguous

PROBED_ROWS, _WIDEST_UNNAMED = 1000, 80


def _is_asked(context: Context) -> bool:
    options = context.options
    return bool(options.layout == "long" or options.analyte_column or options.value_column)


def _lists_parts(cells: list[str]) -> bool:
    """Whether a column goes through one family of parts again and again."""
    distinct = list(dict.fromkeys(cells))
    if not 1 < len(distinct) <= len(cells) / 2 or is_numeric(cells):
        return False
    family = family_of(distinct[:100])
    return family is not None and 2 * len(family.members) >= len(distinct[:100])


def _several_results(choices: list[str]) -> CodaError:
    message = (
        f"There is a row per sample and analyte, with several columns of results: {listing(choices)}. "
        "Choose one with `value_column`, or read the rows as samples with `layout=wide`."
    )
    return ambiguous(message, "value_column", choices)


def _first_cells(header: list[str], body: Strings) -> dict[int, list[str]]:
    columns = body[:PROBED_ROWS, :HEAD_COLUMNS].T.tolist()
    return {at: cells for at, cells in enumerate(columns) if at < len(header) and header[at]}


def _value_column(header: list[str], free: dict[int, list[str]], samples: list[str], context: Context) -> int | None:
    """The one among the `free` columns that holds the results. Several that might are refused."""
    if exact := [at for at in free if header[at] in names.VALUE]:
        return exact[0]
    varying = [
        at
        for at, cells in free.items()
        if is_numeric(cells)
        and not follows(cells, samples)
        and header[at] not in names.LIMIT
        and not vocabulary.has_word("uncertainty", vocabulary.words_of(header[at]))
    ]
    worded = [at for at in varying if vocabulary.has_word("value", vocabulary.words_of(header[at]))]
    worded = distinct_results(free, worded[:20], samples) + worded[20:]
    if len(worded) > 1 and 2 * len(worded) >= len(varying):
        raise _several_results([header[at] for at in worded])
    if not worded and (areas := [at for at in varying if vocabulary.is_named("peak_area", header[at])]):
        return areas[0]
    unopposed = [at for at in varying if named_as(vocabulary.words_of(header[at])) is None]
    if len(worded) == 1 and len(unopposed) <= 2:
        return worded[0]
    return (unopposed or varying)[0] if len(unopposed or varying) == 1 else None


def _named_keys(header: list[str], body: Strings, context: Context) -> tuple[int, int, int] | None:
    """The columns of the sample, the analyte and the value, by their names or else by what they hold."""
    options = context.options
    asked = options.id_column, options.analyte_column, options.value_column
    if any(name and name not in header for name in asked):
        return None
    sample, analyte, value = (header.index(name) if name else None for name in asked)
    header = header[:HEAD_COLUMNS]
    if analyte is None:
        analyte = next(
            (at for kind in (names.ANALYTE, names.LONG_ANALYTE) if (at := kind.find(header)) is not None), None
        )
    if analyte is None and len(header) > _WIDEST_UNNAMED:
        return None
    columns = _first_cells(header, body)
    if analyte is None:
        analyte = next((at for at, cells in columns.items() if at != sample and _lists_parts(cells)), None)
    if analyte is None and len(columns) == 3 and sum(map(is_numeric, columns.values())) == 1:
        # Two labels and a number can only be a long table.
        first, second = (at for at, cells in columns.items() if not is_numeric(cells))
        analyte = first if header[second] in names.SAMPLE or vocabulary.is_named("case", header[second]) else second
    if analyte is None:
        return None
    if sample is None:
        others = [
            at
            for at in columns
            if at not in (analyte, value) and header[at] not in names.VALUE and header[at] not in names.UNIT
        ]
        # An index, which numbers the rows, names no samples.
        repeating = [at for at in others if len(set(columns[at])) < len(columns[at])]
        named = [at for at in others if header[at] in names.SAMPLE]
        firm = [at for at in named if at in repeating or not vocabulary.is_named("neutral", header[at])]
        # Failing a name, the samples are what has each analyte once.
        crossed = [
            at
            for at in repeating
            if len(set(zip(columns[at], columns.get(analyte, ()), strict=False))) == len(columns[at])
            and not is_numeric(columns[at])
        ]
        cases = [at for at in others[:1] if vocabulary.is_named("case", header[at])]
        sample = next(iter(firm or named or cases or crossed or others), None)
    if sample is None or (not options.id_column and vocabulary.is_named("feature", header[sample])):
        return None
    # Beside a list of features, a column of amounts repeats by chance.
    is_list = analyte in columns and len(set(columns[analyte])) == len(columns[analyte])
    if (
        is_list
        and is_numeric(columns.get(sample, []))
        and header[sample] not in names.SAMPLE
        and not _is_asked(context)
    ):
        return None
    if value is None:
        free = {at: cells for at, cells in columns.items() if at not in (sample, analyte)}
        value = _value_column(header, free, body[:PROBED_ROWS, sample].tolist(), context)
    return None if value is None or len({sample, analyte, value}) < 3 else (sample, analyte, value)


def _has_parts_in_columns(header: list[str]) -> bool:
    family = family_of(header)
    return (
        family is not None
        and len(family.members) > 2
        and (family.name in (CHEMICALS, FATTY_ACIDS) or family.is_biological)
    )


def _are_measures(results: list[str], analyte: str) -> bool:
    """Whether several columns are ways or times of measuring the `analyte`, and cannot be the parts."""
    if any(vocabulary.is_named("signal", name) for name in results):
        return True
    if all(vocabulary.is_label("time", name) for name in results):
        return True
    if len(results) < 5 and 2 * sum(map(is_bare_measure, results)) >= len(results) > 1:
        return True
    names_parts = len(results) < 3 and vocabulary.has_word("kind_of_part", vocabulary.words_of(analyte))
    return (names_parts or vocabulary.is_named("sieve", analyte)) and family_of(results) is None


def _crossed_keys(header: list[str], body: Strings, context: Context) -> tuple[int, int, int] | None:
    """The same columns where no name tells them. With several columns of results, the table may well be wide."""
    options = context.options
    if options.analyte_column or options.parts or sum(map(bool, header)) > _WIDEST_UNNAMED:
        return None
    crossing = find_crossing(header, _first_cells(header, body))
    if crossing is None or options.id_column not in (None, header[crossing.sample]):
        return None
    keys, results = (crossing.sample, crossing.analyte), [header[at] for at in crossing.results]
    if options.value_column:
        return (*keys, header.index(options.value_column)) if options.value_column in header else None
    named = [name for name in results if name in names.VALUE or vocabulary.is_named("peak_area", name)]
    if len(results) == 1 and (named or len(crossing.steady) < 3):
        return *keys, crossing.results[0]
    if results and _are_measures(results, header[crossing.analyte]):
        raise _several_results(results)
    if 0 < len(results) < 3 and family_of(results) is None:
        context.caution(
            f"Each '{header[keys[0]]}' has a row for each '{header[keys[1]]}', and the rows were read as samples. If "
            f"'{header[keys[1]]}' names the parts, choose {listing(results)} with `value_column`; `layout=wide` ends "
            "this warning."
        )
    return None


def _refuse_bare_values(header: list[str], body: Strings) -> None:
    """A column named `Value`, beside few other amounts and a column of repeating labels, is that of a long table."""
    if not any(vocabulary.is_named("bare_value", name) for name in header[:HEAD_COLUMNS]):
        return
    columns = _first_cells(header, body)
    numeric = [at for at, cells in columns.items() if is_numeric(cells)]
    amounts = [at for at in numeric if is_amount(header[at])]
    choices = [
        header[at] for at, cells in columns.items() if at not in numeric and 1 < len(set(cells)) <= len(cells) / 2
    ]
    choices = [name for name in choices if name not in names.UNIT]
    if choices and len(amounts) < 4 and any(vocabulary.is_named("bare_value", header[at]) for at in numeric):
        message = (
            f"Each row seems to hold one value of one sample. Say which of {listing(choices)} names the parts with "
            "`analyte_column`, or read the rows as samples with `layout=wide`."
        )
        raise ambiguous(message, "analyte_column", choices)


def _describes_samples(body: Strings, sample: int, analyte: int) -> bool:
    """Whether a column such as `species` is the same throughout each sample, and so cannot name its parts."""
    return follows(body[:PROBED_ROWS, analyte].tolist(), body[:PROBED_ROWS, sample].tolist())


def key_columns(header: list[str], body: Strings, context: Context) -> tuple[int, int, int] | None:
    """The columns of the sample, the analyte and the value, if the table is long or is said to be."""
    keys = _named_keys(header, body, context)
    if keys and _is_asked(context):
        return keys
    if _has_parts_in_columns(header[:HEAD_COLUMNS]):
        return None
    repeats = keys and len(set(body[:, keys[0]].tolist())) < len(body)
    if not keys or not repeats:
        keys = _crossed_keys(header, body, context)
    elif _describes_samples(body, *keys[:2]):
        keys = _crossed_keys(header, body, context) or keys
    if keys is None and not context.cautions and not _is_asked(context) and not context.options.parts:
        _refuse_bare_values(header, body)
    return keys


def find_long(grid: Grid, context: Context) -> int | None:
    """The header of a long table: it has a column of analytes and one of values, and samples repeat below it."""
    options = context.options
    for index, row in enumerate(grid.cells[:HEAD_ROWS, :HEAD_COLUMNS].tolist()):
        # LOD is a name here, and no value; so are the years that end a first row.
        cells = [cell for cell in row[:20] if index or not vocabulary.is_label("time", cell)]
        numeric = sum(looks_numeric(cell) and cell not in names.LIMIT for cell in cells)
        is_header = options.header_row == grid.lines[index] if options.header_row is not None else not numeric
        if is_header and sum(map(bool, row)) > 2 and key_columns(row, grid.cells[index + 1 :], context):
            return index
        if numeric > 10:
            break
    if _is_asked(context):
        message = (
            "The long layout's columns were not found. Name them in `id_column`, `analyte_column` and `value_column`."
        )
        raise ambiguous(message, "analyte_column")
    return None
