import numpy as np
import pytest

from graphstore.layout import ACCOUNT
from graphstore.runtime.memory import Region


@pytest.mark.parametrize("still_in_use", [False, True])
def test_a_region_keeps_its_contents_through_sizes_that_its_elements_do_not_divide(still_in_use):
    region, written, views = Region(ACCOUNT), 0, []
    for length in (10, 40_000, 100_000, 1_000_000):
        region.reserve(length)
        uses = region.array()["uses"]
        assert len(uses) == len(region) >= length
        assert np.array_equal(uses[:written], np.arange(written))
        assert not uses[written:].any()
        uses[:], written = np.arange(len(uses)), len(uses)
        if still_in_use:
            views.append(uses)
        del uses
