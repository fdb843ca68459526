from datetime import UTC, datetime

import pytest

from calibrant import InvalidInput
from calibrant.spec.campaign import campaign_meant

ENDED = datetime(2026, 3, 2, tzinfo=UTC)
KNOWN = [
    ("aaaa11", "spring", ENDED),
    ("aaaa22", "spring", None),
    ("bbbb33", "autumn", None),
    ("cccc44", "autumn", None),
    ("dddd55", "bbbb", ENDED),
]


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("spring", "aaaa22"),
        ("aaaa1", "aaaa11"),
        ("bbbb", "dddd55"),
        ("winter", None),
        ("ddd", None),
    ],
)
def test_a_name_comes_before_the_start_of_an_id(key, meant):
    assert campaign_meant(key, KNOWN) == meant


@pytest.mark.parametrize(
    ("key", "both"), [("autumn", "bbbb33, cccc44"), ("aaaa", "aaaa11, aaaa22")]
)
def test_a_key_that_could_mean_two_live_campaigns_is_refused(key, both):
    with pytest.raises(InvalidInput, match=both):
        campaign_meant(key, KNOWN)
