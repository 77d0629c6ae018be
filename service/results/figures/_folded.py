"""The folded model before its folding, and the signed errors of a recovery study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from coda_engine.arrays import Array
from coda_engine.folded import FoldedModel
from coda_engine.folded.model import closed_logs, preimages
from coda_engine.transforms.balances import helmert
from service.results.figures._canvas import BLUE, GREY, INK, ORANGE, RED, SKY, Result, numbers, place_labels, short
from service.results.figures._drawing import draws
from service.results.figures._sheet import note
from service.results.figures._ternary import MASSES, model_of

# The image of the simplex is shown whole unless it is this many times wider than the distribution.
FARTHEST_CORNER = 3


def _contours(axes: Axes, model: FoldedModel) -> Array:
    """Draw the ellipses that enclose the given shares of the probability, and return the widest."""
    angles = np.linspace(0, 2 * np.pi, 241)
    unit = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(model.covariance).T
    ellipses = [model.mean + np.sqrt(-2 * np.log1p(-mass)) * unit for mass in MASSES]
    for ellipse, width in zip(ellipses, np.linspace(0.6, 1.5, len(MASSES)), strict=True):
        axes.plot(*ellipse.T, color=BLUE, linewidth=width)
    axes.plot([], [], color=BLUE, label="25, 50, 75, 95% of the probability")
    return np.asarray(ellipses[0])


def _samples(axes: Axes, model: FoldedModel, compositions: Array) -> Array:
    """Draw each sample at the likelier of the two points that fold onto it, and return those points."""
    both = preimages(closed_logs(np.maximum(compositions, 1e-300)), model.alpha)
    is_folded = model.folded_probability(np.maximum(compositions, 1e-300)) > 0.5
    points = np.where(is_folded[:, None], both.outside, both.inside)
    size = float(np.clip(6000 / len(points), 5, 20))
    for chosen, ink, shape, label in ((~is_folded, GREY, "o", "sample"), (is_folded, ORANGE, "^", "sample, unfolded")):
        if chosen.any():
            x, y = points[chosen].T
            axes.scatter(x, y, s=size, color=ink, marker=shape, linewidths=0, alpha=0.8, label=label)
    return points


@draws("folded-real-space")
def real_space(figure: Figure, result: Result) -> None:
    given = result["model"]
    model = model_of(result)
    figure.set_size_inches(6.4, 5.8)
    axes = figure.subplots()
    shown = _contours(axes, model)
    if result["points"]:
        points = _samples(axes, model, result["points"]["values"])
        shown = np.vstack([shown, points])
        if (total := result.get("n_samples") or len(result.get("samples") or ())) > len(points):
            note(axes, f"{len(points):,} of {total:,} samples are drawn, evenly spaced in the table")
    axes.plot(
        *model.mean, "s", color=RED, markeredgecolor="white", label=f"mean, α = {model.alpha:.3g}".replace("-", "−")
    )
    edge = np.empty((0, 2))
    if abs(model.alpha) < 1e-6:
        note(axes, "at α = 0 the simplex fills the plane, and nothing is folded")
    else:
        corners = helmert(3 * np.eye(3) - 1) / model.alpha
        edge = np.linspace(corners, np.roll(corners, -1, axis=0), 200).transpose(1, 0, 2).reshape(-1, 2)
        if np.ptp(np.vstack([shown, corners]), axis=0).max() < FARTHEST_CORNER * np.ptp(shown, axis=0).max():
            shown = np.vstack([shown, corners])
            names = [name if model.alpha > 0 else f"no {name}" for name in given["parts"]]
            place_labels(axes, corners, names, [INK] * 3)
        else:
            note(axes, "the simplex reaches beyond the plot")
    middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
    reach = 0.6 * np.ptp(shown, axis=0).max()
    if (np.abs(edge - middle) < reach).all(axis=1).any():
        axes.plot(*edge.T, color=INK, linewidth=0.9, label="edge of the simplex")
    first, second, third = (short(name, 18) for name in given["parts"])
    axes.set(xlim=(middle[0] - reach, middle[0] + reach), xlabel=f"α coordinate 1: {first} against {second}")
    axes.set(ylim=(middle[1] - reach, middle[1] + reach), ylabel=f"α coordinate 2: both against {third}")
    axes.set_aspect("equal")
    figure.legend(loc="outside upper center", ncols=3, fontsize=8)


def _boxes(axes: Axes, quantiles: Result, shift: float, ink: str, hatch: str) -> None:
    names = ("whislo", "q1", "med", "q3", "whishi")
    boxes = [dict(zip(names, row, strict=True)) for row in numbers(quantiles["values"])]
    axes.bxp(
        boxes,
        np.arange(len(boxes)) + shift,
        widths=0.32,
        showfliers=False,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": ink, "linewidth": 0.7, "hatch": hatch},
        medianprops={"color": INK},
    )


@draws("signed-errors")
def signed_errors(figure: Figure, result: Result) -> None:
    errors = result["signed_errors"]
    sizes = result["sample_sizes"]
    panels = figure.subplots(1, 2 if errors["alpha"] else 1, squeeze=False)[0]
    figure.set_size_inches(7.2, 4)
    _boxes(panels[-1], errors["p_inside"], 0, SKY, "")
    panels[-1].set_ylabel("Estimated less true probability inside")
    if errors["alpha"]:
        _boxes(panels[0], errors["alpha"], -0.19, SKY, "")
        _boxes(panels[0], errors["unfolded_alpha"], 0.19, ORANGE, "///")
        panels[0].set_ylabel("Estimated less true α")
        keys = [Patch(facecolor=SKY, edgecolor=INK), Patch(facecolor=ORANGE, edgecolor=INK, hatch="///")]
        figure.legend(keys, ["folded", "unfolded"], loc="outside upper center", ncols=2)
    for axes in panels:
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        axes.set_xticks(range(len(sizes)), [f"{size:,}" for size in sizes], rotation=90 if len(sizes) > 6 else 0)
        axes.set(xlim=(-0.6, len(sizes) - 0.4), xlabel="Samples")
    note(panels[0], "boxes show the median and quartiles of the replicates, and whiskers their central 95%")
