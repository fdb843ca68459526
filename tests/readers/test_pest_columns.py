"""The finer points of PEST's instructions and templates."""

import pytest

from calibrant.model_io.templates import Template
from calibrant.readers.formats.pest import parse_instructions, read_by_instructions
from calibrant.readers.number_parser import NotANumber, WordForANumber
from calibrant.readers.records import CutShort, UnreadableOutput, Wanted


def read(instructions, text, delimiters=""):
    parsed = parse_instructions(f"pif ~\n{instructions}", "a.ins", delimiters)
    records = read_by_instructions(text, "out", Wanted(), parsed, once=True)
    return [values[0] for values in records.columns.values()]


@pytest.mark.parametrize(
    ("instructions", "text", "expected"),
    [
        ("l1 !a! !b!", "1,,,2", [1, 2]),
        ("l1 w !a!", "x,1 2", [2]),
        ("l1 w!a!!dum!!b!", "x 1 y 2", [1, 2]),
        ("l1 [a]3:4", "\t\t12", [12]),
        ("l1 !a!\n& !b!\n\n\x1a\n", "1 2", [1, 2]),
        ("l1 [a]9:12", "T °C °C 12.5 7", [12.5]),  # by characters
        ("l1 [a]11:14", "T °C °C 12.5 7", [12.5]),  # by the bytes of UTF-8
        ("l1 (a)10:10", "°°°° 1  ", [1]),
        ("l1 t9 !a!", "°°° 9 125", [125]),
    ],
)
def test_fields_are_found_as_pest_finds_them(instructions, text, expected):
    assert read(instructions, text) == expected


def test_columns_that_give_one_number_in_bytes_and_another_in_characters_are_refused():
    with pytest.raises(UnreadableOutput, match="differ in bytes and in characters"):
        read("l1 [a]6:6", "°° 1 2")


@pytest.mark.parametrize(
    ("text", "kind"), [("1", CutShort), ("1\nDIVERGED", WordForANumber), ("1\n2.5.1", NotANumber)]
)
def test_a_model_that_gave_up_is_told_from_a_wrong_instruction(text, kind):
    with pytest.raises(UnreadableOutput) as raised:
        read("l1 !a!\nl1 !b!", text)
    assert raised.type is kind


def test_further_delimiters_separate_fields_and_words():
    assert read("l1 w !a! !b!", "x;1|2]3", delimiters=";|]") == [1, 2]


def test_one_file_may_hold_more_observations_than_a_table_may_have_columns():
    count = 30_000
    instructions = "".join(f"l1 !a_{n}!\n" for n in range(count))
    assert read(instructions, "\n".join(map(str, range(count)))) == [*range(count)]


def test_the_end_mark_of_a_dos_template_does_not_reach_the_model(tmp_path):
    (tmp_path / "a.tpl").write_bytes(b"ptf #\r\n#x  #\r\n\x1a")
    assert Template(tmp_path / "a.tpl").render({"x": 0.5}) == b"  0.5\r\n"
