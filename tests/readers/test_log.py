import json

import pytest

from calibrant.readers.log import read_log
from calibrant.spec.model import Output

ROWS = "n,a,b\n" + "".join(f"{n},{-n if n % 3 else 7}.25,12{n}.50\n" for n in range(10, 30))


@pytest.fixture
def read(tmp_path):
    def reading(text):
        (tmp_path / "log").write_text(text)
        return read_log(tmp_path / "log", Output(file="log"))

    return reading


@pytest.mark.parametrize(
    "last", ["3", "30,-30.25", "30,-30.25,", "30,-30.25,123", "30,-30.25,1230.5"]
)
def test_a_half_written_last_line_is_left_out_with_a_warning(read, last):
    log = read(ROWS + last)
    assert log.iterations == 20 and "half written" in log.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        ROWS + "30,7.25,1230.50",
        '{"history": [\n' + ",\n".join(f'{{"a": {n}.125}}' for n in range(21)) + "\n]}",
        "Model 3.1\n" + "\n".join(json.dumps({"a": n / 8}) for n in range(21)),
    ],
    ids=["table", "json", "json lines after a banner"],
)
def test_a_whole_last_line_needs_no_line_end(read, text):
    assert (read(text).iterations, read(text).warnings) == (21, [])


def test_a_first_row_of_missing_values_is_not_the_header(read):
    assert list(read("a,b\nnan,nan\n1.5,2\n2.5,3\n").metrics) == ["a", "b"]
