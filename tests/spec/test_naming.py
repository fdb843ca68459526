from datetime import UTC, datetime

import pytest

from calibrant import InvalidInput
from calibrant.spec.naming import campaign_meant

ENDED = datetime(2026, 3, 2, tzinfo=UTC)
KNOWN = [
    ("aa11", "spring", ENDED),
    ("aa22", "spring", None),
    ("bb33", "autumn", None),
    ("cc44", "autumn", None),
    ("dd55", "bb", ENDED),
]


@pytest.mark.parametrize(
    ("key", "meant"),
    [("spring", "aa22"), ("aa1", "aa11"), ("bb", "dd55"), ("winter", None), ("", None)],
)
def test_a_name_comes_before_the_start_of_an_id(key, meant):
    assert campaign_meant(key, KNOWN) == meant


@pytest.mark.parametrize(("key", "both"), [("autumn", "bb33, cc44"), ("aa", "aa11, aa22")])
def test_a_key_that_could_mean_two_live_campaigns_is_refused(key, both):
    with pytest.raises(InvalidInput, match=both):
        campaign_meant(key, KNOWN)
