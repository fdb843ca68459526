"""Any input gives a result or a clear error. `python -m tests.benchmarks.fuzz` tries many more."""

from collections import Counter

import pytest

from calibrant.errors import InvalidInput
from tests.support.fuzzing.parsers import PARSERS
from tests.support.fuzzing.trial import Hang, attempt


@pytest.mark.parametrize("name", PARSERS)
def test_a_damaged_input_is_read_or_refused(name, tmp_path):
    outcomes = Counter()
    for seed in range(150):
        try:
            outcomes[attempt(PARSERS[name], seed, tmp_path / "input")] += 1
        except (Exception, Hang) as error:
            error.add_note(f"python -m tests.benchmarks.fuzz {name} --seed {seed} --inputs 1")
            raise AssertionError(f"seed {seed}") from error
    # Or the inputs would not get past the first check, or would not be damaged at all.
    assert min(outcomes[True], outcomes[False]) >= 3


def crashes(*_):
    return [][0]


def hangs(*_):
    while True:
        pass


def hides_its_greed(*_):
    try:
        bytearray(2**31)
    except Exception:
        raise InvalidInput("It is not a valid file.") from None


@pytest.mark.parametrize(
    ("parser", "error"), [(crashes, IndexError), (hangs, Hang), (hides_its_greed, MemoryError)]
)
def test_a_broken_parser_is_noticed(parser, error, tmp_path):
    with pytest.raises(error):
        attempt(parser, 0, tmp_path / "input", seconds=0.3)
