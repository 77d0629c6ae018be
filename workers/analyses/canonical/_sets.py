"""Two compositions of the same samples."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from coda_engine import canonical
from coda_engine.arrays import Array
from coda_engine.errors import listing
from workers.contract import By, Labels, Request, Result, Run, Vector, examples, svd_seconds
from workers.frame import numbered
from workers.preparation import Data, Prepared, counted, join

EXAMPLE = {"x": {**examples.DATA, "parts": examples.PARTS[:3]}, "y": {**examples.DATA, "parts": examples.PARTS[3:]}}
SAMPLES_PER_DIMENSION = 5
ByDimension = Annotated[Vector, By("dimensions")]


class TwoSetsRequest(Request):
    x: Data = Field(description="The first composition.")
    y: Data = Field(description="The second composition, of the same samples.")


class JoinedResult(Result):
    n_samples: int
    only_in_x: list[str] = Field(description="Sample ids without a partner, which were left out.")
    only_in_y: list[str]
    dimensions: Labels
    correlations: ByDimension


@dataclass(frozen=True)
class Joined:
    x: Prepared
    y: Prepared
    white_x: canonical.Whitened
    white_y: canonical.Whitened
    only_in_x: list[str]
    only_in_y: list[str]

    def fields(self, correlations: Array) -> dict[str, Any]:
        """The fields of a `JoinedResult`."""
        return {
            "n_samples": len(self.x.rows),
            "only_in_x": self.only_in_x,
            "only_in_y": self.only_in_y,
            "dimensions": numbered(len(correlations), "CV"),
            "correlations": correlations,
        }


def joined(request: TwoSetsRequest, run: Run, *of_x: str | None, of_either: str | None = None) -> Joined:
    """`of_x` and `of_either` name the columns in use. One that both sets have is read from x."""
    frames = run.frame(request.x), run.frame(request.y)
    in_x, in_y = (of_either if of_either in (*frame.metadata, *frame.parts) else None for frame in frames)
    x, y, only_x, only_y = join(run.data(request.x, *of_x, in_x), run.data(request.y, in_y))
    x = run.informative(x)
    y = run.informative(y)
    for name, alone in (("x", only_x), ("y", only_y)):
        if alone:
            run.warn(f"Left out {counted(len(alone), 'sample')} found only in {name}: {listing(alone)}.")
    if x.frame.digest != y.frame.digest and not x.frame.has_ids:
        run.warn("The data sets have no sample ids, so their samples were paired by position.")
    if shared := sorted(set(x.parts) & set(y.parts)):
        run.warn(f"Both sets hold {listing(shared)}. If these are the same measurements, correlations are inflated.")
    run.prepare(svd_seconds(*x.shape) + svd_seconds(*y.shape), 8 * (x.values.size + y.values.size))
    with x.naming():
        white_x = canonical.whiten(x.values)
    with y.naming():
        white_y = canonical.whiten(y.values)
    canonical.check_ranks(white_x, white_y)
    for name, white in (("x", white_x), ("y", white_y)):
        if white.root.shape[1] < len(white.root) - 1:
            run.warn(f"Some logratios of {name} are constant, so it has only {white.root.shape[1]} dimensions.")
    if len(x.rows) < SAMPLES_PER_DIMENSION * (white_x.root.shape[1] + white_y.root.shape[1]):
        run.warn("Samples are few for so many parts, which inflates the correlations. Judge them by permutation.")
    return Joined(x, y, white_x, white_y, only_x, only_y)
