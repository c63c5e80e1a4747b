import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epidrift.models.streams import Stream


def test_draws_have_their_distributions():
    normal, uniform = Stream(1).normal(200, 1000), Stream(2).uniform(200, 1000)
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
    beyond_three, expected = np.count_nonzero(abs(normal) > 3), 2 * stats.norm.sf(3) * normal.size
    assert abs(beyond_three - expected) < 4 * np.sqrt(expected)


def test_neighbouring_keys_rows_and_members_are_uncorrelated():
    a, b = (Stream(1).child("01", day).normal(2, 100_000) for day in (737_000, 737_001))
    for first, second in ((a[0], b[0]), (a[0], a[1]), (a[0, 1:], a[0, :-1]), (a[0, 1:] ** 2, a[0, :-1] ** 2)):
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(100_000)


@given(st.integers(0, 2**63 - 1), st.integers(1, 199))
def test_a_block_of_members_gets_the_draws_it_would_in_the_whole(seed, cut):
    stream = Stream(seed).child("here")
    parts = np.hstack([stream.normal(3, cut), stream.from_member(cut).normal(3, 200 - cut)])
    np.testing.assert_array_equal(parts, stream.normal(3, 200))


def test_labels_and_their_order_matter():
    root = Stream(1)
    children = [root.child(*labels) for labels in [("a", "b"), ("b", "a"), ("ab",), ("01",), ("1",), (1,), (0,), ()]]
    assert len({child.key for child in children}) == len(children)


def test_the_two_normals_of_a_pair_are_independent():
    one, other = Stream(3).normal(1, 1_600_000).reshape(-1, 2, 16).swapaxes(0, 1).reshape(2, -1)
    cells = np.histogram2d(stats.norm.cdf(one), stats.norm.cdf(other), 20, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.001


def test_normals_keep_their_law_far_into_both_tails():
    edges = np.array([-np.inf, -4.5, -4, -3.5, -3, -0.01, 0, 0.01, 3, 3.5, 4, 4.5, np.inf])
    counts = sum(np.histogram(Stream(4).child(part).normal(1, 10**6), edges)[0] for part in range(20))
    assert stats.chisquare(counts, 2e7 * np.diff(stats.norm.cdf(edges))).pvalue > 0.001
