"""For two years of each flow:  YEARS_WEEKS=104 ops/test tests/operations/compact/test_years.py"""

import os

import pytest

from tests.support.years import FLOWS, QUARTER, Years

WEEKS = int(os.environ.get("YEARS_WEEKS", QUARTER))


@pytest.mark.parametrize("flow", FLOWS)
def test_the_weekly_job_alone_keeps_a_remote_small_and_fast(tmp_path, flow):
    quarters = list(Years(tmp_path, flow, seed=1).play(WEEKS))

    assert len(quarters) == WEEKS // QUARTER
    for quarter in quarters:
        assert quarter.stored <= 1.5 and quarter.extra_reads <= 30 and quarter.rewritten <= 10, quarter
