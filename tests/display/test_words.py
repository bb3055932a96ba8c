import math

import pytest

from bayesfmr.display import words


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (1, "100%"),
        (0.784, "78%"),
        (0.998, "99.8%"),
        (0.0004, "0.04%"),
        (1e-9, "<0.001%"),
    ],
)
def test_a_percentage_says_none_or_all_only_if_it_is(share, text):
    assert words.percent(share, 0) == text


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (12.4712, 0.47, "12.47"),
        (1_000_000.123, 0.02, "1,000,000.123"),
        (-0.0001, 0.5, "0.00"),
        (0.012345, math.nan, "0.0123"),
        (1.2345e-20, math.nan, "1.23e-20"),
        (math.nan, math.nan, "–"),
    ],
)
def test_a_figure_has_the_digits_that_its_spread_warrants(value, spread, text):
    assert words.figure(value, spread) == text
