"""Drawing a picture, and then applying the options that hold for every kind."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.ticker import AutoLocator, LogFormatter, LogFormatterMathtext

from service._refusal import refusal
from service.results.figures._canvas import Result
from service.results.figures._drawing import Picture
from service.results.figures._fonts import choose_fonts
from service.results.figures._greyscale import make_grey
from service.results.figures._layout import lay_out
from service.results.figures._options import COMMON_OPTIONS, FigureOffer, FigureOptions, ImageFormat
from service.results.figures._sheet import FONT_SIZE, Sheet

MM_PER_INCH = 25.4
# About this much of a figure's height is text, which does not shrink with its width.
TEXT_INCHES = 0.9
# 240 MB while it is drawn. A full page at 600 dpi has 35 million.
MAX_IMAGE_PIXELS = 60e6
_STYLE: Any = {
    "font.size": FONT_SIZE,
    "text.parse_math": False,
    # Text then has one width at every resolution, so that one layout serves all formats.
    "text.hinting": "no_hinting",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "coda",
    "pdf.fonttype": 42,
    "savefig.bbox": None,
}
_UNDATED: dict[ImageFormat, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
# Matplotlib's settings are global.
_LOCK = threading.Lock()


@contextmanager
def _drawn(picture: Picture, result: Result, options: FigureOptions) -> Iterator[Sheet]:
    with _LOCK, mpl.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        sheet = Sheet(options)
        picture.draw(sheet, result)
        sheet.refuse_unused_options()
        yield sheet


def _size(sheet: Sheet) -> tuple[float, float]:
    """In inches. A missing height keeps the shape, but named rows need room by their text and not by the width."""
    options = sheet.options
    usual_width, usual_height = sheet.get_size_inches()
    width = options.width / MM_PER_INCH if options.width else usual_width * max(sheet.font_scale, 1)
    if options.height:
        return width, options.height / MM_PER_INCH
    if sheet.has_rows:
        return width, usual_height * sheet.font_scale
    return width, (usual_height - TEXT_INCHES) * width / usual_width + TEXT_INCHES * sheet.font_scale


def _resize(sheet: Sheet) -> None:
    """Symbols grow and shrink with the figure, though more slowly, so that they neither merge nor vanish."""
    usual = sheet.get_size_inches()
    sheet.set_size_inches(_size(sheet))
    factor = (sheet.get_size_inches() / usual).prod() ** 0.3
    for axes in sheet.axes:
        for dots in axes.collections:
            if isinstance(dots, PathCollection):
                dots.set_sizes(dots.get_sizes() * factor**2)
        for line in axes.lines:
            line.set_markersize(line.get_markersize() * factor)


def _plain_ticks(sheet: Sheet) -> None:
    """Steps of 2.5 give long labels that touch. Log scales come as formulas, which are off to keep names as text."""
    for axis in (axis for axes in sheet.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(steps=[1, 2, 5, 10])
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter())


def _save(sheet: Sheet, kind: ImageFormat) -> bytes:
    dpi = sheet.options.dpi or (300 if kind == "png" else 200)
    pixels = np.round(sheet.get_size_inches() * dpi)
    has_pixels = kind == "png" or any(axes.images for axes in sheet.axes) or sheet.findobj(lambda a: a.get_rasterized())
    if has_pixels and pixels.prod() > MAX_IMAGE_PIXELS:
        most = int(dpi * (MAX_IMAGE_PIXELS / pixels.prod()) ** 0.5)
        raise refusal("dpi", f"The image would have {pixels.prod() / 1e6:.0f} million pixels. Give at most {most}")
    if kind == "png":
        # Matplotlib rounds the number of pixels down.
        sheet.set_size_inches(*(pixels + 1e-6) / dpi)
    stream = io.BytesIO()
    sheet.savefig(stream, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return stream.getvalue()


def printed(picture: Picture, result: Result, kind: ImageFormat, options: FigureOptions) -> tuple[bytes, list[str]]:
    """The file and its warnings."""
    with _drawn(picture, result, options) as sheet:
        _resize(sheet)
        _plain_ticks(sheet)
        choose_fonts(sheet)
        lay_out(sheet)
        if options.palette == "greyscale":
            make_grey(sheet)
        return _save(sheet, kind), sheet.warnings


def offered(picture: Picture, result: Result) -> FigureOffer:
    """What the drawer asks for while it draws this result. That is quick, as nothing is laid out or saved."""
    with _drawn(picture, result, FigureOptions()) as sheet:
        applies = {"axes": sheet.axis_names, "labels": sheet.label_choices, "rays": sheet.usual_rays is not None}
        return FigureOffer(
            name=picture.name,
            title=picture.title,
            options=[*(name for name, asked in applies.items() if asked), *COMMON_OPTIONS],
            axes=sheet.axis_names,
            labels=sheet.label_choices,
            rays=sheet.usual_rays,
        )
