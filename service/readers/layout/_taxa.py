"""Tables of features: the signs of BIOM, QIIME, MetaPhlAn and HUMAnN, and the choice of a rank."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from coda_engine.arrays import Indices
from coda_engine.errors import listing
from service.readers import _vocabulary as vocabulary
from service.readers._families import is_taxon
from service.readers.cells import looks_missing, looks_numeric
from service.readers.grid import Columns, Grid
from service.readers.layout._first_rows import HEAD_ROWS
from service.readers.layout._header import Header
from service.readers.names import SAMPLE, Names
from service.readers.options import Context, ambiguous

RANKS = {
    "d": "domain",
    "k": "kingdom",
    "p": "phylum",
    "c": "class",
    "o": "order",
    "f": "family",
    "g": "genus",
    "s": "species",
    "t": "strain",
}
_OTHER_NAMES = {"superkingdom": "domain", "phyla": "phylum", "families": "family", "genera": "genus"}
TAXONOMY = Names(vocabulary.pattern("names", "taxonomy").pattern)
_LINEAGE = re.compile(r"[dk]__")
_PREFIX = re.compile(r"(?P<letter>sk|[a-z])(?:__|:)|D_(?P<depth>\d+)__")
_CONFIDENCE = re.compile(r"\([\d.]+\)$")
_STRATUM = re.compile(r"\|(?:[gs]__[^|]*|unclassified)$")
# The ranks of a lineage that names none, and of SILVA's D_0__ to D_6__.
_BY_DEPTH = ("domain", "phylum", "class", "order", "family", "genus", "species")
_COMPARED_SAMPLES = 20

_Lineage = list[tuple[str | None, str]]
_Ranked = tuple[list[str], Indices, list[str] | None]


def _is_lineage(text: str) -> bool:
    return bool(_LINEAGE.match(text)) or (";" in text and is_taxon(text[:300]))


def _holds_amounts(grid: Grid, index: int, is_first: bool) -> bool:
    label, *cells = grid.cells[index, :_COMPARED_SAMPLES].tolist()
    if label.lower().startswith("un"):
        return True
    is_heading = is_first or label.startswith("#") or label in SAMPLE
    return not is_heading and all(map(looks_numeric, filter(None, cells)))


def find_feature_header(grid: Grid, context: Context) -> int | None:
    """The header of a file that shows itself to have features in rows."""
    first = grid.cells[:HEAD_ROWS, 0].tolist()
    lineages = [index for index, cell in enumerate(first) if _LINEAGE.match(cell)]
    for index, cell in enumerate(first):
        named = grid.widths[index] > 1 and (
            vocabulary.is_named("biom_feature", cell) or cell.lower() == "#otu" or cell == "#NAME"
        )
        last, *below = grid.cells[index : index + 2, grid.widths[index] - 1].tolist()
        if named or (last in TAXONOMY and grid.widths[index] > 2 and any(map(_is_lineage, below))):
            context.reading.layout = "metaphlan" if "clade" in cell.lower() else "biom"
            return index
    if lineages and any("|" in first[index] or ";" in first[index] for index in lineages):
        above = [index for index in range(lineages[0]) if grid.widths[index] > 1]
        # Numbers below a full row are amounts, such as those of `UNCLASSIFIED` or `No blast hit`.
        full = next((index for index in above if grid.widths[index] >= grid.widths[lineages[0]] - 1), -1)
        above = [index for index in above if not _holds_amounts(grid, index, is_first=index <= full)]
        plain = [index for index in above if not first[index].startswith("#")] or above
        context.reading.layout = "metaphlan"
        headed = [index for index in plain if first[index] in SAMPLE]
        return (headed or plain)[-1] if plain else None
    return None


def _rank_columns(names: Sequence[str]) -> dict[str, int]:
    found = {_OTHER_NAMES.get(name.lower(), name.lower()): at for at, name in enumerate(names)}
    return {rank: found[rank] for rank in RANKS.values() if rank in found}


def describes_taxa(names: Sequence[str]) -> bool:
    """Whether the columns include a taxonomy, whole, rank by rank or as an id."""
    ends = [*names[:20], *names[-20:]]
    return len(_rank_columns(ends)) > 2 or any(
        name in TAXONOMY or vocabulary.is_named("taxon_id", name) for name in ends
    )


def _levels(lineage: str) -> list[str]:
    return [_CONFIDENCE.sub("", level.strip(' "')) for level in re.split(r"[|;]|,(?=[a-z]:)", lineage.rstrip("; "))]


def _rank_of(level: str) -> str | None:
    if not (prefix := _PREFIX.match(level)):
        return None
    if prefix["depth"]:
        return dict(enumerate(_BY_DEPTH)).get(int(prefix["depth"]))
    return "domain" if prefix["letter"] == "sk" else RANKS.get(prefix["letter"])


def _lineage(text: str) -> _Lineage:
    """Each level with its rank, which its prefix gives or else its place."""
    levels = [level for level in _levels(text) if level.lower() != "root"]
    if len(levels) < 2 or any(map(_PREFIX.match, levels)):
        return [(_rank_of(level), level) for level in levels]
    return list(zip(_BY_DEPTH, levels, strict=False))


def _chosen(ranks: list[str], context: Context, stacked: bool = True) -> str:
    wanted = (context.options.rank or "").lower()
    rank = RANKS.get(wanted.rstrip("_"), wanted)
    if rank not in ranks:
        rank = {f"level {depth}": name for depth, name in enumerate(_BY_DEPTH, 1)}.get(rank, rank)
    if rank == "kingdom" and rank not in ranks:
        rank = "domain"
    if rank not in ranks:
        why = ", which would count each read several times" if stacked else ""
        raise ambiguous(f"The file holds the ranks {listing(ranks, 10)}{why}. Choose one with `rank`.", "rank", ranks)
    context.reading.rank = rank
    return rank


def _is_stacked(features: list[str], amounts: Callable[[int], list[str]]) -> bool:
    """Whether taxa stand beside their own ancestors, and these include them.

    Where reads are listed at the lowest rank that they reached, an ancestor often has fewer than its descendant.
    """
    paths = {tuple(_levels(feature)): at for at, feature in enumerate(features) if "|" in feature or ";" in feature}
    if not paths:
        return False
    paths |= {(feature,): at for at, feature in enumerate(features)}
    pairs = [
        (paths[path[:depth]], at)
        for path, at in paths.items()
        for depth in range(1, len(path))
        if path[:depth] in paths
    ]
    exceeded = 0
    for ancestor, descendant in pairs[:200]:
        for above, below in zip(amounts(ancestor), amounts(descendant), strict=True):
            with suppress(ValueError):
                if float(below) > 1.01 * float(above) + 0.01:
                    exceeded += 1
                    break
    return bool(pairs) and 10 * exceeded <= len(pairs[:200])


def _one_rank(features: list[str], ranks: list[str | None], context: Context) -> _Ranked:
    """The rows of the chosen rank, each named by its last level if that is enough."""
    rank = _chosen([rank for rank in dict.fromkeys(ranks) if rank], context)
    # What could not be classified at all belongs to every rank.
    rows = np.flatnonzero(
        [of == rank or (of is None and name.lower().startswith("un")) for of, name in zip(ranks, features, strict=True)]
    )
    last = [_levels(features[row])[-1] for row in rows]
    leaves = Counter(last)
    return [leaf if leaves[leaf] == 1 else features[row] for leaf, row in zip(last, rows, strict=True)], rows, None


def _stacked_ranks(features: list[str]) -> list[str | None]:
    lineages = list(map(_levels, features))
    from_domain = any(levels[0] in ("Bacteria", "Archaea") for levels in lineages[:20])
    by_depth = dict(enumerate(_BY_DEPTH if from_domain else (), 1))
    # A level such as `Other` has the rank of its neighbours.
    by_depth |= {len(levels): known for levels in lineages if (known := _rank_of(levels[-1]))}

    def rank(levels: list[str]) -> str | None:
        return by_depth.get(len(levels), f"level {len(levels)}") if len(levels) > 1 else None

    return [_rank_of(levels[-1]) or rank(levels) for levels in lineages]


def _sums(lineages: list[_Lineage], context: Context) -> list[str] | None:
    """The taxon of the chosen rank that each feature is summed into."""
    if not (offered := list(dict.fromkeys(rank for lineage in lineages for rank, _ in lineage if rank))):
        return None
    rank, sums = _chosen(offered, context, stacked=False), []
    for lineage in lineages:
        known = (
            at for at, (of, level) in enumerate(lineage) if of == rank and not looks_missing(_PREFIX.sub("", level, 1))
        )
        depth = next(known, None)
        sums.append("unclassified" if depth is None else ";".join(level for _, level in lineage[: depth + 1]))
    leaves = Counter(taxon.rpartition(";")[2] for taxon in set(sums))
    context.warn(f"{len(lineages)} features were summed into {len(set(sums))} taxa of the rank {rank}.")
    return [leaf if leaves[leaf := taxon.rpartition(";")[2]] == 1 else taxon for taxon in sums]


def _community_totals(features: list[str], context: Context) -> Indices | None:
    """The rows of a HUMAnN table that are not one taxon's share of another row."""
    known = set(features)
    strata = [
        bool(_STRATUM.search(name)) and name.rpartition("|")[0] in known and not _LINEAGE.match(name)
        for name in features
    ]
    if not any(strata):
        return None
    context.warn(f"{sum(strata)} rows divide a feature among taxa. They were left out, and the community totals kept.")
    return np.flatnonzero(~np.array(strata))


def _stated_ranks(header: Header, features: list[str]) -> list[str | None] | None:
    """The ranks in a column of their own, as in mothur's summary, if the rows are taxa of several."""
    at = next((at for at, name in enumerate(header.names[:20]) if vocabulary.is_named("rank", name)), None)
    if at is None or vocabulary.is_label("feature_id", features[-1]):
        return None
    stated = [text.lower().replace("superkingdom", "domain") for text in header.body.cells[:, at].tolist()]
    if header.names[at].lower() == "taxlevel":
        levels = {str(depth): rank for depth, rank in enumerate(_BY_DEPTH, 1)}
        ranks = [levels.get(text) for text in stated]
    else:
        ranks = [text if text in RANKS.values() else RANKS.get(text) for text in stated]
    return ranks if len(set(ranks) - {None}) > 1 else None


def at_rank(header: Header, column: int, context: Context) -> _Ranked:
    """The features' names, their rows, and the taxa that they are summed into, if any.

    Stacked ranks need a choice. Other tables are summed to a rank on request.
    """
    cells, by_rank = header.body.cells, _rank_columns(header.names)
    features: list[str] = [name.replace("\xa0", " ") for name in cells[:, column].tolist()]
    if column and "" in features:
        # What has no taxon, such as `unmapped`, may be named in the first column.
        first = cells[:, 0].tolist()
        features = [name or (other if other[:1].isalpha() else "") for name, other in zip(features, first, strict=True)]
    if column in by_rank.values() and len(set(features)) < len(features):
        features = [";".join(levels) for levels in cells[:, list(by_rank.values())].tolist()]
    if (totals := _community_totals(features, context)) is not None:
        return [features[row] for row in totals], totals, None
    samples = [
        at for at, name in enumerate(header.names[:_COMPARED_SAMPLES]) if not vocabulary.is_named("annotation", name)
    ]
    if ranks := _stated_ranks(header, features):
        return _one_rank(features, ranks, context)
    if _is_stacked(features, lambda row: cells[row, samples].tolist()):
        return _one_rank(features, _stacked_ranks(features), context)
    every = np.arange(len(features))
    if not context.options.rank:
        return features, every, None
    if len(by_rank) > 1:
        lineages: list[_Lineage] = [
            list(zip(by_rank, row, strict=True)) for row in cells[:, list(by_rank.values())].tolist()
        ]
    else:
        taxonomy = next((at for at, name in enumerate(header.names) if name in TAXONOMY and at != column), column)
        lineages = [_lineage(text) for text in cells[:, taxonomy].tolist()]
    return features, every, _sums(lineages, context)


def columns_at_rank(columns: Columns, measured: list[int], context: Context) -> Columns:
    """The same choices of a rank and of community totals, for a table whose columns are the features."""
    if (totals := _community_totals(columns.names, context)) is not None:
        return replace(columns, names=[columns.names[at] for at in totals], cells=columns.cells[:, totals])
    taxa = [at for at in measured if _PREFIX.match(columns.names[at]) or ";" in columns.names[at]]
    features = [columns.names[at] for at in taxa]
    if not features:
        return columns
    if _is_stacked(features, lambda at: columns.cells[:_COMPARED_SAMPLES, taxa[at]].tolist()):
        leaves, kept, _ = _one_rank(features, _stacked_ranks(features), context)
        renamed = {taxa[at]: leaf for at, leaf in zip(kept, leaves, strict=True)}
        used = sorted({*range(len(columns.names))} - {*taxa} | {*renamed})
        return replace(columns, names=[renamed.get(at, columns.names[at]) for at in used], cells=columns.cells[:, used])
    if context.options.rank and (sums := _sums([_lineage(name) for name in features], context)):
        summed = dict(zip(taxa, sums, strict=True))
        return replace(columns, sums=[summed.get(at, name) for at, name in enumerate(columns.names)])
    return columns
