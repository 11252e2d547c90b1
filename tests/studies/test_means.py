import pytest
from scipy import stats

from p4replica.studies.means import Mean


def test_interval_is_students():
    values = [3.0, 4.5, 1.0, 8.25, 4.0]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    mean = Mean.of(values)
    assert (mean.value - mean.ci95, mean.value + mean.ci95) == pytest.approx(expected)


def test_one_run_has_no_interval():
    assert Mean.of([3.0]) == Mean(3.0, None)


@pytest.mark.parametrize(
    ("mean", "text"),
    [(Mean(52.4712, 0.531), "52.47 ± 0.53"), (Mean(12345.6, 230), "12,346 ± 230"), (Mean(100.0, 0.0), "100")],
)
def test_digits_follow_the_interval(mean, text):
    assert str(mean) == text
