"""The requests with known answers in ../shared/cases, judged by the checker that comes with them."""

import json
import runpy

import pytest

from tests.data import SHARED, needs_shared

pytestmark = needs_shared
DISAGREEMENTS = {"logratio EM replacement": "its figures depend on the parts' units: see docs/methods/zeros.md"}


def cases():
    for path in sorted(SHARED.glob("cases/*.json")):
        for case in json.loads(path.read_text("utf-8")):
            reason = DISAGREEMENTS.get(case["name"])
            yield pytest.param(
                case,
                id=f"{path.stem}: {case['name']}",
                marks=[pytest.mark.xfail(reason=reason, strict=True)] if reason else [],
            )


@pytest.mark.parametrize("case", list(cases()))
def test_case(server, case):
    assert runpy.run_path(str(SHARED / "check"))["faults"](server.url, case, SHARED / "cases") == []
