"""What drawers share: the palette, safe text, samples by group, and labels that keep apart."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator

from coda_engine.arrays import Array
from service.results._text import printable
from service.results.figures._labels import write_labels
from service.results.figures._sheet import chosen_labels, note, sheet_of

Result = dict[str, Any]
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
DARK_RED = "#A52A00"
GREY = "#8C8C8C"
INK = "#222222"
NOTE_INK = "#555555"
POOLED = "#C8C8C8"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
# Each group has a shape of its own, so that groups differ where colours repeat, and in greyscale.
MARKERS = "os^DvP<X>*pd1+"
MAX_GROUPS = len(MARKERS)
MAX_VECTOR_POINTS = 3000
MAX_NAMED_POINTS = 400
MAX_ROW_NAME = 48


def short(name: str, most: int = 32) -> str:
    """A name that fits, without the characters that XML cannot hold."""
    text = printable(name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def numbers(values: Any) -> Array:
    """Floats, with NaN for None."""
    return np.array(values, dtype=np.float64)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def spaced(count: int) -> list[int]:
    """Evenly spaced positions among `count`, at most one for each colour."""
    return sorted(set(np.linspace(0, count - 1, len(COLOURS)).round().astype(int).tolist()))


def jitter(count: int) -> Array:
    """Offsets between −0.5 and 0.5 that spread samples evenly, and the same way every time."""
    golden = (5**0.5 - 1) / 2
    return numbers(np.arange(count) * golden % 1 - 0.5)


def zero_lines(axes: Axes) -> None:
    axes.axhline(0, color="#DDDDDD", linewidth=0.8, zorder=0)
    axes.axvline(0, color="#DDDDDD", linewidth=0.8, zorder=0)


def count_samples(axes: Axes, values: Array, label: str) -> None:
    """A histogram, with fewer bins for fewer samples."""
    bins = int(np.clip(1.5 * len(values) ** 0.5, 5, 40))
    axes.hist(values, bins, color=BLUE, edgecolor="white", linewidth=0.4)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel=label, ylabel="Samples")


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows from the top down, and make the figure tall enough for them."""
    axes.set_yticks(range(len(names)), [short(name, MAX_ROW_NAME) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    figure: Any = axes.get_figure(root=True)
    figure.set_figheight(max(2.4, 1.1 + 0.2 * len(names)))
    sheet_of(figure).has_rows = True


def group_styles(groups: Sequence[str] | None) -> dict[str, int]:
    """The index of the colour and marker of each group that has its own. Of too many, those are the largest."""
    sizes = Counter(groups or ())
    kept = dict(sizes.most_common(MAX_GROUPS if len(sizes) <= MAX_GROUPS else MAX_GROUPS - 1))
    return {name: index for index, name in enumerate(name for name in sizes if name in kept)}


def scatter(axes: Axes, points: Array, groups: Sequence[str] | None = None, plain: str = GREY) -> None:
    """Samples, by group. Groups beyond those that can be told apart are pooled, and the figure says so."""
    size = float(np.clip(6000 / max(len(points), 1), 10 if groups else 6, 22))
    style: Any = {"s": size, "alpha": 0.85 if len(points) < 300 else 0.6, "rasterized": len(points) > MAX_VECTOR_POINTS}
    styles = group_styles(groups)
    if not styles:
        axes.scatter(points[:, 0], points[:, 1], color=plain, linewidths=0, **style)
        return
    indices = np.array([styles.get(name, -1) for name in groups or ()])
    handles = []
    names = list(map(short, styles))
    for index in styles.values():
        # The last shapes are strokes, and the star is thin.
        stroke = {"1": 0.9, "+": 0.9, "*": 0.4}.get(marker(index), 0)
        members = points[indices == index]
        handles.append(axes.scatter(*members.T, color=colour(index), marker=marker(index), linewidths=stroke, **style))
    if n_pooled := len(set(groups or ())) - len(styles):
        handles.append(axes.scatter(*points[indices < 0].T, color=POOLED, linewidths=0, zorder=0.9, **style))
        names.append(f"{n_pooled:,} other groups")
        note(axes, f"the {n_pooled:,} smallest of {n_pooled + len(styles):,} groups are pooled in light grey")
    axes.figure.legend(handles, names, loc="outside right upper", markerscale=(30 / size) ** 0.5, handletextpad=0.2)


def place_labels(axes: Axes, points: Array, names: Sequence[str], colours: Sequence[str]) -> None:
    """Name points, outwards if possible, once the figure is laid out.

    The first have priority. One with no room is left out, and the figure says how many were.
    """
    figure: Any = axes.get_figure(root=True)
    sheet = sheet_of(figure)
    if chosen_labels(sheet) == "none" or not len(names):
        return
    texts = [short(name) for name in names[:MAX_NAMED_POINTS]]

    def write() -> None:
        font = FontProperties(family=sheet.font_families, size=8 * sheet.font_scale)
        crowded = write_labels(axes, points[: len(texts)], texts, colours[: len(texts)], font)
        if left_out := crowded + len(names) - len(texts):
            remark = f"no room for {left_out:,} of {len(names):,} names"
            small = 6.5 * sheet.font_scale
            axes.text(0.995, 0.005, remark, ha="right", va="bottom", transform=axes.transAxes, size=small, c=NOTE_INK)

    if sheet is figure:
        sheet.last_texts += texts
        sheet.last_steps.append(write)
    else:
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        write()


def name_samples(axes: Axes, points: Array, names: Sequence[str]) -> None:
    """Name samples if `labels` asks for it."""
    asked = chosen_labels(axes.figure, "samples", "all") in ("samples", "all")
    place_labels(axes, points, names if asked else [], [NOTE_INK] * len(names))
