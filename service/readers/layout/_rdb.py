"""The RDB files of the USGS's water data: a row of formats below the names, and parameters explained in comments."""

import re

import numpy as np

from service.readers.grid import Grid
from service.readers.layout._first_rows import HEAD_ROWS

_FORMAT = re.compile(r"\d+[sdn]")
_PARAMETER = re.compile(r"#\s+(?P<code>\d{5})\s+- (?P<name>[^,]+),(?P<rest>.*)")
_UNITS = {"milligrams per liter": "mg/L", "micrograms per liter": "µg/L", "nanograms per liter": "ng/L"}
_MOST_COMMENTS = 10 * HEAD_ROWS


def _names(comments: list[str]) -> dict[str, str]:
    """`p00915` becomes `Calcium 00915 (mg/L)`."""
    found = {}
    for parameter in filter(None, (_PARAMETER.fullmatch(comment[:300]) for comment in comments)):
        unit = next((f" ({unit})" for words, unit in _UNITS.items() if words in parameter["rest"]), "")
        found[f"p{parameter['code']}"] = f"{parameter['name']} {parameter['code']}{unit}"
    return found


def plain_table(grid: Grid) -> Grid:
    """An RDB file as its names and its rows. Any other grid is left as it is."""
    first = grid.cells[:_MOST_COMMENTS, 0].tolist()
    at = next((at for at, cell in enumerate(first) if not cell.startswith("#")), 0)
    if not 0 < at < len(grid) - 2 or not all(map(_FORMAT.fullmatch, grid.row(at + 1)[: grid.widths[at + 1]])):
        return grid
    table = grid.take(np.delete(np.arange(at, len(grid)), 1))
    names = _names(first[:at])
    table.cells[0] = [names.get(name, name) for name in table.row(0)]
    return table
