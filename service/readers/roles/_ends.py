"""The columns before and after the parts: what their names and places say, together with their numbers."""

import re

from service.readers import _families as families
from service.readers._families import Family
from service.readers.roles import _objections as objections
from service.readers.roles._likeness import unlike_names
from service.readers.roles._outsiders import DOUBTFUL, Sign, alike_block, is_sparse_counts, is_whole, outsiders
from service.readers.roles._table import Table

_SPELLED_OUT = (families.TAXA, "minerals")
# The vocabulary has most names of these families, so that an unknown one is a surprise.
_WELL_KNOWN = (*_SPELLED_OUT, "grain sizes", "nutrients", "amino acids")
_ABBREVIATION = re.compile(r"[A-Za-z]{1,3}$|[A-Za-z][-_. ]|[A-Z]{2,5}\b")


def _strangeness(table: Table, at: int, family: Family) -> list[Sign]:
    """How unlikely it is that a column beside a family belongs to it, though its name is not known."""
    members = family.members
    name, known = table.names[at], [table.names[one] for one in members]
    is_counts = family.is_biological and is_sparse_counts(table.values[:, at])
    shares_unit = table.units[at] not in (None, "%") and table.units[at] == table.units[members[0]]
    if is_counts or shares_unit or families.is_kin(name, known, family):
        return []
    is_well_known = len(members) >= 0.8 * (members[-1] - members[0] + 1) and family.name in _WELL_KNOWN
    signs = [Sign(DOUBTFUL if is_well_known else 1, f"It is not one of the {family.name}.", is_vague=True)]
    are_words = 4 * sum(bool(_ABBREVIATION.match(one)) for one in known) < len(known)
    if family.name in _SPELLED_OUT and are_words and _ABBREVIATION.match(name):
        signs.append(Sign(1, "It is an abbreviation, beside words."))
    return signs


def _objection(table: Table, at: int, reason: str) -> list[Sign]:
    """A name such as `Depth` may be chance, but less so above numbers that are constant or signed, or above codes."""
    column = table.values[:, at]
    is_coded = reason.endswith("a grouping.") and is_whole(column) and 2 * len(set(column)) <= len(column)
    is_confirmed = reason.startswith("It is named") and (is_coded or objections.doubts("", column))
    return [Sign(DOUBTFUL + 1 if reason in objections.FIRM or is_confirmed else DOUBTFUL, reason)]


def doubted_ends(
    table: Table, columns: list[int], against: dict[int, str], family: Family | None
) -> dict[int, list[Sign]]:
    """The signs against each column that is in doubt. Those amid a family, and its members, never are."""
    block = family.members if family else alike_block(table.values, [at for at in columns if at not in against])
    if len(block) < 2:
        return {}
    centre, known = table.places[block[len(block) // 2]], {}
    unlike = {} if family else unlike_names(table.names, [at for at in columns if at not in against])
    for at in columns:
        signs = _objection(table, at, against[at]) if at in against else []
        if at in unlike:
            signs.append(unlike[at])
        if family and not block[0] <= at <= block[-1]:
            signs += _strangeness(table, at, family)
        low, high = sorted((table.places[at], centre))
        if any(low < text < high for text in table.texts):
            signs.append(Sign(1, "A column of labels stands between it and the parts."))
        if signs:
            known[at] = signs
    found = outsiders(table.values, columns, block, known, leads=table.places[0] == 0)
    if family is None:
        return found
    outside = [at for at in found if not block[0] <= at <= block[-1]]
    return {at: found[at] for at in outside if not families.belongs_with_taxa(table.names[at])}
