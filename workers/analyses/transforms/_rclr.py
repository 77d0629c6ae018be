"""The robust centred logratios, which leave zeros out instead of replacing them."""

import numpy as np
from pydantic import Field

from coda_engine import transforms
from coda_engine.errors import listing
from workers.contract import (
    DataRequest,
    Labels,
    Question,
    Result,
    Run,
    Steps,
    Table,
    analysis,
    examples,
    figure,
    linear_plan,
)

MARTINO = (
    "Martino C, Morton JT, Marotz CA, Thompson LR, Tripathi A, Knight R, Zengler K (2019). A novel sparse "
    "compositional technique reveals microbial perturbations. mSystems 4:e00016-19."
)


class RclrResult(Result):
    coordinates: Table = Field(description="Null where the part is zero.")
    parts: Labels
    n_zeros: int


@analysis(
    "transforms/rclr",
    "Robust centred logratios",
    Question.TRANSFORM,
    MARTINO,
    example={"data": examples.SMALL},
    figures=[figure("coordinates", "The coordinates, with zeros left blank", "sparse-coordinates")],
)
def rclr(request: DataRequest, run: Run) -> Steps[RclrResult]:
    """Each positive part is divided by the geometric mean of the sample's positive parts, and logged. A zero has no
    logarithm and becomes null."""
    data = run.data(request.data)
    yield linear_plan(data)
    positives = np.count_nonzero(data.values, axis=1)
    n_zeros = int(data.values.size - positives.sum())
    summary = f"{len(data.rows)} samples of {len(data.parts)} parts became {len(data.parts)} coordinates each."
    if n_zeros:
        summary += f" The {n_zeros:,} zeros ({n_zeros / data.values.size:.1%}) are null."
        run.warn(
            "The nulls are meant: the rclr leaves zeros out. Do not read them as 0, which is a part at its sample's "
            "geometric mean. For a complete table, set `zeros` and use `transforms/clr`."
        )
    if lone := data.samples_where(positives == 1):
        run.warn(f"Only one part is positive in {listing(lone)}, so its coordinate is 0 whatever its amount.")
    return RclrResult(
        summary=summary, coordinates=data.table(transforms.rclr(data.values)), parts=data.parts, n_zeros=n_zeros
    )
