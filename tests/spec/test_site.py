import pytest

from calibrant import InvalidInput
from calibrant.spec.durations import seconds_in
from calibrant.spec.site import SiteSpec


def test_slurms_keys_become_sbatchs_options():
    slurm = {"qos": "high", "time": 90, "memory": "4G", "gpus": "a100:2", "options": ["-N2"]}
    expected = ["--qos=high", "--time=90", "--mem=4G", "--gres=gpu:a100:2", "-N2"]
    assert SiteSpec.parse({"slurm": slurm}).slurm.arguments == expected


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"host": "-oProxyCommand=x", "folder": "/runs"}, "host: must be a name"),
        ({"host": "login:22", "folder": "/runs"}, "For a port"),
        ({"host": "login"}, "folder: give the full path"),
        ({"host": "login", "folder": "~/runs"}, "folder: give the full path"),
        ({"folder": "/runs"}, "needs a host"),
        ({"slurm": {"partiton": "long"}}, 'Did you mean "partition"'),
        ({"slurm": {"options": ["--nodes 2"]}}, "as one word"),
        ({"slurm": {"options": ["--job-name=mine"]}}, "cannot track"),
        ({"slurm": {"options": ["-Mother"]}}, "cannot track"),
        ({"poll_interval": "soon"}, "poll_interval: must be a time"),
    ],
)
def test_a_wrong_site_is_named_by_its_key(keys, words):
    with pytest.raises(InvalidInput, match=words):
        SiteSpec.parse(keys)


@pytest.mark.parametrize(
    ("given", "seconds"), [(90, 90), ("90", 90), ("1.5h", 5400), ("1d 6H", 108000), ("5 min", 300)]
)
def test_times_are_read_as_people_write_them(given, seconds):
    assert seconds_in(given) == seconds


@pytest.mark.parametrize("given", ["", "12:00:00", "1y", "-1h", 0, True, "nan", "1h and 2m"])
def test_anything_else_is_no_time(given):
    with pytest.raises(ValueError, match="must be a time"):
        seconds_in(given)
