"""The figure that drawers are given. It carries the user's options, and records which of them the drawer asks for."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.legend import Legend

from coda_engine.errors import listing
from service._refusal import refusal
from service.results.figures._options import FigureOptions, LabelChoice

# Drawers give sizes for text of this many points. The finished figure is scaled to the size that was asked for.
FONT_SIZE = 9


class Sheet(Figure):
    def __init__(self, options: FigureOptions) -> None:
        super().__init__(figsize=(6.8, 4.6), dpi=144, layout="constrained")
        self.agg: Any = FigureCanvasAgg(self)
        self.options = options
        self.axis_names: list[str] = []
        self.label_choices: list[LabelChoice] = []
        self.usual_rays: int | None = None
        self.has_rows = False
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.legend_calls: dict[Legend, tuple[tuple[Any, ...], dict[str, Any]]] = {}
        # Steps that need the final size and layout.
        self.last_steps: list[Callable[[], None]] = []
        self.last_texts: list[str] = []
        self.font_families = ["sans-serif"]

    @property
    def font_scale(self) -> float:
        return (self.options.font_size or FONT_SIZE) / FONT_SIZE

    def legend(self, *arguments: Any, **keywords: Any) -> Legend:
        """Keep the call, so that a legend that proves too wide can be made again."""
        legend = super().legend(*arguments, **keywords)
        self.legend_calls[legend] = arguments, keywords
        return legend

    def refuse_unused_options(self) -> None:
        if self.options.axes and not self.axis_names:
            raise refusal("axes", "This figure's axes cannot be chosen. Leave the option out")
        if self.options.rays is not None and self.usual_rays is None:
            raise refusal("rays", "This figure has no rays to choose. Leave the option out")
        if self.options.labels not in ("auto", *self.label_choices):
            if self.label_choices:
                raise refusal("labels", f"This figure takes {listing(self.label_choices)}")
            raise refusal("labels", "This figure's labels cannot be chosen. Leave the option out")


def sheet_of(figure: FigureBase) -> Sheet:
    """A library caller may bring a plain figure, which gets the default options."""
    root = figure.get_figure(root=True)
    return root if isinstance(root, Sheet) else Sheet(FigureOptions())


def chosen_axes(figure: FigureBase, names: Sequence[str]) -> tuple[int, int]:
    """The positions among `names` of the horizontal and the vertical axis. Asking makes `axes` apply."""
    sheet = sheet_of(figure)
    sheet.axis_names = list(names) if len(names) > 1 else []
    if sheet.options.axes is None:
        return 0, 1
    across, upright = map(int, sheet.options.axes.split(","))
    if max(across, upright) > len(names):
        raise refusal("axes", f"The result has no axis {max(across, upright)}: its last is axis {len(names)}")
    return across - 1, upright - 1


def chosen_rays(figure: FigureBase, usual: int) -> int:
    """How many parts to draw. Asking makes `rays` apply."""
    sheet = sheet_of(figure)
    sheet.usual_rays = usual
    return usual if sheet.options.rays is None else sheet.options.rays


def chosen_labels(figure: FigureBase, *more: LabelChoice) -> LabelChoice:
    """The choice of `labels`. Asking makes it apply, with `auto`, `none` and `more` as its values."""
    sheet = sheet_of(figure)
    sheet.label_choices = list(dict.fromkeys(["auto", "none", *sheet.label_choices, *more]))
    return sheet.options.labels


def note(axes: Axes, *remarks: str) -> None:
    """Say under the figure what its reader must know, such as what it leaves out."""
    figure = axes.get_figure(root=True)
    if isinstance(figure, Sheet):
        figure.notes += remarks
    else:
        axes.set_title("; ".join(filter(None, [axes.get_title("right"), *remarks])), fontsize=8, loc="right")
