"""Answers known from closed forms, published tables and other tools; each case names its source."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import at, codes, faults, solve

FILES = sorted((Path(__file__).parents[1] / "reference").glob("*.jsonl"))
CASES = {
    f"{path.stem}: {case['name']}": case for path in FILES for case in map(json.loads, path.read_text().splitlines())
}


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    if "refused" in case:
        assert case["refused"] in str(faults(case["request"]))
        return
    result = solve(case["request"])
    for pointer, check in case["expect"].items():
        got = at(result, pointer)
        if "near" in check:
            np.testing.assert_allclose(got, check["near"], check.get("rel", 0), check.get("abs", 0), err_msg=pointer)
        elif "equals" in check:
            assert got == check["equals"], pointer
        elif "has_code" in check:
            assert check["has_code"] in codes({"warnings": got})
        else:
            assert check.get("at_least", -np.inf) <= got <= check.get("at_most", np.inf), pointer
