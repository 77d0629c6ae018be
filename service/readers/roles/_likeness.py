"""Names that are formed alike, as `Peak1` to `Peak20` are, and the columns beside them that are not."""

import re
from collections import Counter

from service.readers import _vocabulary as vocabulary
from service.readers.roles._outsiders import DOUBTFUL, FOREIGN, Sign

_LEAST, _SHARE = 4, 0.65
_SERIAL = re.compile(r"(\D+)\d+")


def _marks(name: str) -> set[tuple[int, str]]:
    """What a name may share with others, each with the weight of lacking it."""
    marks = set()
    if serial := _SERIAL.fullmatch(name):
        marks.add((FOREIGN, serial[1]))
    if len(words := vocabulary.words_of(name)) > 1:
        marks |= {(DOUBTFUL, f"{words[0]} "), (DOUBTFUL, f" {words[-1]}")}
    if re.search(r"\d", name):
        marks.add((1, "a digit"))
    elif re.search(r"[a-z]{3}", name):
        marks.add((1, "a word"))
    return marks


def unlike_names(names: list[str], columns: list[int]) -> dict[int, Sign]:
    """The columns outside an unbroken run of names with one mark, if that run is most of the `columns`."""
    marks = {at: _marks(names[at]) for at in columns}
    times = Counter(mark for own in marks.values() for mark in own)
    for mark in sorted(times, reverse=True):
        places = [place for place, at in enumerate(columns) if mark in marks[at]]
        if len(places) < max(_LEAST, _SHARE * len(columns)) or places[-1] - places[0] >= len(places):
            continue
        sign = Sign(mark[0], "It is not named as the parts are.", is_vague=True)
        others = [at for at in columns if mark not in marks[at] and not vocabulary.is_named("remainder", names[at])]
        # A second series, such as b1 after a1 to a5, may well be parts too.
        return {at: sign for at in others if not _SERIAL.fullmatch(names[at])}
    return {}
