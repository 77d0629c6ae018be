"""What a user may choose about a figure."""

import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

ImageFormat = Literal["svg", "png", "pdf"]
IMAGE_TYPES: dict[ImageFormat, str] = {"svg": "image/svg+xml", "png": "image/png", "pdf": "application/pdf"}
LabelChoice = Literal["auto", "none", "parts", "samples", "all"]
COMMON_OPTIONS = ("title", "width", "height", "dpi", "font_size", "palette")
_PALETTE_SPELLINGS = {"color": "colour", "grayscale": "greyscale", "grey": "greyscale", "gray": "greyscale"}
_LABEL_SPELLINGS = {"true": "all", "false": "none"}


class FigureOptions(BaseModel):
    """`axes`, `labels` and `rays` are refused by a figure that has no use for them. The rest apply to all."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    axes: str | None = Field(None, description="The horizontal and the vertical axis, from 1.", examples=["1,3"])
    title: str | None = Field(None, max_length=200, description="Stands above the figure. By default there is none.")
    width: float | None = Field(None, ge=40, le=600, description="In millimetres.")
    height: float | None = Field(None, ge=30, le=1200, description="In millimetres. By default it follows the width.")
    dpi: int | None = Field(None, ge=50, le=1200, description="Of a PNG (300), or of images in SVG and PDF (200).")
    font_size: float | None = Field(None, ge=4, le=24, description="Of the axis titles, in points (9).")
    labels: LabelChoice = Field("auto", description="Which points are named, as far as there is room.")
    rays: int | None = Field(None, ge=0, le=500, description="How many parts are drawn, the strongest first.")
    palette: Literal["colour", "greyscale"] = Field("colour", description="The colours suit colour-blind readers.")

    @field_validator("axes", mode="before")
    @classmethod
    def _two_axes(cls, given: Any) -> str | None:
        if given is None:
            return None
        text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        found = re.fullmatch(r" *([1-9][0-9]{0,5}) *, *([1-9][0-9]{0,5}) *", text)
        if not found or found[1] == found[2]:
            raise ValueError("Give two different axes, counted from 1, such as 1,3")
        return f"{found[1]},{found[2]}"

    @field_validator("labels", mode="before")
    @classmethod
    def _yes_or_no(cls, given: Any) -> Any:
        return _LABEL_SPELLINGS.get(str(given).lower(), given)

    @field_validator("palette", mode="before")
    @classmethod
    def _either_spelling(cls, given: Any) -> Any:
        return _PALETTE_SPELLINGS.get(str(given), given)


class FigureOffer(BaseModel):
    """One figure of a result, and what can be chosen about it."""

    name: str
    title: str
    options: list[str] = Field(description="The options that apply to it.")
    axes: list[str] = Field(description="The names of the axes that `axes` counts, if it applies.")
    labels: list[LabelChoice] = Field(description="The values that `labels` takes, if it applies.")
    rays: int | None = Field(description="How many parts are drawn by default, if `rays` applies.")
