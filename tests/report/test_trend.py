import numpy as np
import pytest

from pyro_stgp.report.trend import ACTIVITIES, TRENDS, activities, trends


@pytest.mark.parametrize(
    ("last", "level", "mean", "quartiles", "word"),
    [
        (100, 50, 150, (120, 145, 180), "growing"),
        (20, 100, 150, (120, 145, 180), "growing"),
        (384, 1094, 880, (700, 860, 1000), "rebound"),  # after Easter
        (1, 1, 3, (2, 3, 4), "very low"),
        (6, 6, 9, (7, 9, 11), "no clear change"),  # too few more
        (1000, 1000, 1050, (1020, 1050, 1080), "no clear change"),  # too little more
        (100, 100, 150, (90, 130, 190), "no clear change"),  # too unsure
        (100, 200, 60, (50, 60, 75), "falling"),
        (100, 100, 120, (40, 60, 90), "no clear change"),  # the mean on the page is a rise
        (400, 100, 150, (110, 140, 200), "off a peak"),
        (np.nan, np.nan, 150, (110, 140, 200), "no clear change"),
    ],
)
def test_a_trend_is_of_the_level_and_has_a_size(last, level, mean, quartiles, word):
    given = (
        np.array([last]),
        np.array([level]),
        np.array([[mean]]),
        np.reshape(quartiles, (3, 1, 1)),
    )
    assert TRENDS[trends(*given, least=5).item()] == word


def test_activity_is_a_rank_among_the_places_own_past():
    past = np.tile(np.arange(100.0)[:, None], 7)
    past[5:, 6] = np.nan
    found = activities(np.array([4, 30, 60, 90, 200, np.nan, 50]), past, least=5)
    assert found[:5].tolist() == list(range(len(ACTIVITIES))) and np.isnan(found[5:]).all()
