"""What speaks against a numeric column being a part."""

import re
from collections import Counter

import numpy as np

from coda_engine.arrays import Array
from service.readers import _vocabulary as vocabulary
from service.readers._analytes import analyte_of
from service.readers._families import SIZE, named_as
from service.readers.names import NUMBERING, SUSPECT

_TRAILING_UNIT = re.compile(r"[(\[]\s*([^()\[\]]{1,10}?)\s*[)\]]$|(?<=\w{3})[ _.]([a-z]{2,3}|[mg])$")
_DELTA = re.compile(r"(?:δ|d|delta)[ _]?(?:2H|13C|15N|18O|34S)")
_ISOTOPE_RATIO = re.compile(r"(?i)[δΔε]|^(?:d|delta)[ _]?\d+[a-z]{1,2}\b|\w\s?/\s?\w")
RUNNING, _YEARS = "It is a running number.", "It holds years."
# These objections need no second one.
FIRM = (RUNNING, _YEARS)


def other_unit(name: str, stated: str) -> str | None:
    """The unit of another kind than concentration that a column has, in its row of units or at its name's end."""
    found = _TRAILING_UNIT.search(name[-20:])
    unit = stated or (found and (found[1] or found[2]))
    return unit if unit and vocabulary.has_word("other_unit", [unit.lower()]) else None


def by_name(names: list[str], units: list[str | None]) -> list[str | None]:
    """The objection to each name. A unit or a measure that most columns share is that of the parts."""
    words = [vocabulary.words_of(name) for name in names]
    shared = {
        word
        for word, count in Counter(word for one in words for word in set(one)).items()
        if count >= max(3, len(names) / 3)
    }
    usual_units = {unit for unit, count in Counter(units).items() if count >= max(2, len(names) / 3)}
    planar = {"x", "y"} <= {name.lower() for name in names} and len(names) > 3
    axes = sum(vocabulary.is_label("axis", name) for name in names)
    # In a phrase such as `Energy production and conversion`, one word says nothing.
    phrases = {own for own in words if len(own) > 3 and "and" in own}
    found: list[str | None] = []
    for name, own, unit in zip(names, words, units, strict=True):
        kind = None if own in phrases else named_as(tuple(word for word in own if word not in shared or word == "r"))
        if not kind and shared.isdisjoint(own) and (name in SUSPECT or NUMBERING.search(name)):
            kind = "a property of the sample"
        if vocabulary.is_label("axis", name) and 2 * axes <= len(names):
            kind = "an axis or a log-ratio"
        if _DELTA.match(name):
            kind = "an isotope ratio"
        if planar and name.lower() in ("x", "y", "z"):
            kind = "a coordinate"
        if kind and not (kind == SIZE and unit and unit in usual_units):
            found.append(f"It is named like {kind}.")
        elif unit and unit not in usual_units:
            found.append(f"Its unit, {unit}, is not one of concentration.")
        else:
            found.append(None)
    return found


def copies(names: list[str], units: list[str | None]) -> dict[int, str]:
    """Columns that are named as another one is, and with a word such as `log`, or in percent."""
    words = [vocabulary.words_of(name) for name in names]
    first = dict(zip(reversed(words), reversed(names), strict=True))
    found = {}
    for at, own in enumerate(words):
        for bare, word in ((own[1:], own[:1]), (own[:-1], own[-1:]), (own[:-2], own[-2:-1])):
            if bare and bare in first and vocabulary.has_word("recalculated", word):
                found[at] = f"It is '{first[bare]}' in another form."
    plain = {name for name, unit in zip(names, units, strict=True) if name and not unit}
    shares = [at for at, name in enumerate(names) if units[at] == "%" and name in plain]
    if len(shares) > 2 and analyte_of(names[shares[0]]) is None:
        found |= {at: f"It is '{names[at]}' in percent." for at in shares}
    return found


def is_rare_part(values: Array, at: int) -> bool:
    """Whether a column is mostly zero, between others that have zeros too. Descriptors seldom are."""
    if not 0 < at < values.shape[1] - 1:
        return False
    before, own, after = (values[:, at - 1 : at + 2] == 0).mean(axis=0)
    is_among_codes = np.isin(values[:, at - 1 : at + 2], (0, 1)).all() and values[:, at - 1 : at + 2].any(axis=0).all()
    return bool(own > 0.7 and min(before, after) > 0.3 and not is_among_codes)


def by_values(values: Array) -> list[str | None]:
    """The objection to each column's values, of which the missing ones are NaN."""
    rows, width = values.shape
    whole = (np.isnan(values) | (values == np.rint(values))).all(axis=0)
    found: list[str | None] = [None] * width
    for at in np.flatnonzero(whole) if rows > 4 else ():
        column = values[:, at]
        levels = np.unique(column[~np.isnan(column)])
        if (np.diff(column) == 1).all():
            found[at] = RUNNING
        elif len(levels) and levels[0] >= 1900 and levels[-1] <= 2100 and whole.mean() < 0.5:
            found[at] = _YEARS
        elif rows > 7 and 1 < len(levels) <= 4 and levels[0] >= 0 and levels[-1] <= 4 and whole.mean() < 0.3:
            found[at] = None if is_rare_part(values, int(at)) else "It holds a few integer codes."
    # Detection limits that are written as negative numbers repeat, and logarithms are signed in most columns.
    signed = np.flatnonzero((values < 0).mean(axis=0) > 0.2)
    for at in signed if 4 * len(signed) <= width else ():
        negative = values[values[:, at] < 0, at]
        if len(np.unique(negative)) > max(3, 0.6 * len(negative)):
            found[at] = "It has negative values."
    return found


def doubts(name: str, column: Array) -> str | None:
    """Lesser objections, which count only where other columns are known to be the composition."""
    known = column[~np.isnan(column)]
    if _ISOTOPE_RATIO.search(name[:100]):
        return "It is named like a ratio."
    if (known < 0).sum() > len(known) / 5:
        return "It has negative values."
    if len(known) > 4 and known[0] != 0 and (known == known[0]).all():
        return "It is constant."
    return None
