import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportions_ztest

from jaxdfm.simulation.studies._study import agreement, compare


def test_a_published_rate_is_compared_by_the_two_sample_test():
    figures = {"mean": [0.1, 0.5, 0.0, 0.2], "value": [5.0, 48.0, 0.0, np.nan], "repetitions": 400, "sd": 0.5}
    frame = pd.DataFrame(figures).assign(standard_error=0.025, min=0, max=1, failed=0)
    table = compare(frame, "value", published_repetitions=1000, scale=100)
    expected = [proportions_ztest(counts, [400, 1000])[0] for counts in ([40, 50], [200, 480])]
    np.testing.assert_allclose(table["z"], [*expected, 0, np.nan])
    np.testing.assert_allclose(table[["ours", "standard_error"]].T, [[10, 50, 0, 20], [2.5] * 4])
    assert list(agreement(table).values()) == pytest.approx([3, 2, 7 / 3, 5])
    means = compare(frame, "value", published_repetitions=1000, scale=100, binary=False)
    assert means["z"][0] == pytest.approx(0.05 / np.hypot(0.5 / 400**0.5, 0.5 / 1000**0.5))
