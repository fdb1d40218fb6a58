"""No number changes by accident."""

import json

import pytest

from tests.pinned.cases import CASES, TOTALS, scenario_of, totals


@pytest.mark.parametrize("case", CASES)
def test_a_short_run_gives_its_pinned_totals(case):
    pinned, found = json.loads(TOTALS.read_text(encoding="utf-8"))[case], totals(scenario_of(case))
    pairs = {name: (pinned.get(name, [0.0, 0.0]), found.get(name, [0.0, 0.0])) for name in pinned | found}
    assert {name: pair for name, pair in pairs.items() if pair[0] != pytest.approx(pair[1], rel=1e-6, abs=1e-5)} == {}
