"""JSON, JSON Lines, patterns and PEST instructions."""

import json
from pathlib import Path

import numpy as np
import pytest

from calibrant import InvalidInput
from calibrant.readers.formats.pattern import compile_pattern
from calibrant.readers.formats.pest import parse_instructions, read_by_instructions
from calibrant.readers.parser import Parser
from calibrant.readers.records import Wanted
from calibrant.readers.source import Source
from calibrant.spec.model import Output


def column(text, name="delay", source="out", **settings):
    parser = Parser(Output(file="out", **settings), Path(), [name])
    return parser.read(Source.of_bytes(text.encode(), source)).column(name).tolist()


@pytest.mark.parametrize(
    "text",
    [
        '[{"delay": 1.5}, {"delay": 2}]',
        '{"name": "a", "sizes": [1, 2, 3], "Delay": [1.5, 2]}',
        '{\n"seed": 3,\n"history": [{"delay": 1.5, "ok": true}, {"delay": "2"}]\n}',
        '{"delay": 1.5}\n\n{"delay": 2}\n',
        '{"event": "start"}\n{"delay": 1.5}\nplain words\n{"delay": 2, "note": "x"}',
    ],
)
def test_json_in_its_usual_shapes_gives_the_same_column(text):
    assert column(text) == [1.5, 2]


def test_null_and_nan_are_missing():
    np.testing.assert_equal(column('{"delay": [null, NaN, Infinity, 1]}'), [np.nan] * 3 + [1])


@pytest.mark.parametrize("seed", range(10))
def test_any_nested_value_is_read_back_by_its_path(seed):
    random = np.random.default_rng(seed)
    path = [f"k{n}" for n in random.integers(0, 9, random.integers(1, 6))]
    values = (random.normal(size=40) * 10.0 ** random.integers(-200, 200, 40)).tolist()
    records = values
    for key in reversed(path):
        records = [{key: record, "other": ["x", {"y": 1}]} for record in records]
    assert column(json.dumps(records, indent=seed % 2 or None), ".".join(path)) == values
    assert column("\n".join(map(json.dumps, records)), ".".join(path)) == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"delay": 1}\n{"delay": 2}\n{"delay": \n', "line 3, is not valid JSON"),
        ('{"delay": 1}\n{"delay": true}\n', 'line 2, "delay": "true" is not a number'),
        ('[{"delay": [1, 2]}]', 'record 1, "delay"'),
        ('{"delay": 1, "DELAY": 2}', "count as one"),
        ('{"a":' * 60 + "1" + "}" * 60, "nested more than 50"),
        ('{"a":' + "[" * 100_000, "nested more than 50"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_json_names_its_place(text, message):
    with pytest.raises(InvalidInput, match=message):
        column(text)


@pytest.mark.parametrize("seed", range(5))
def test_a_pattern_finds_its_numbers_among_any_other_lines(seed):
    random = np.random.default_rng(seed)
    values, lines = random.normal(size=200).tolist(), []
    for value in values:
        lines += [f"other delay 1e{n}" for n in range(random.integers(3))]
        lines.append(f"mean delay = {value:.17E} s".replace("E", "ED"[seed % 2]))
    assert column("\n".join(lines), pattern=r"^mean delay = (?P<delay>\S+) s$") == values


def test_a_match_that_is_not_a_number_names_its_line():
    with pytest.raises(InvalidInput, match='out, line 3, "delay": "2s" is not a number'):
        column("d=1\n\nd=2s\n", pattern=r"d=(\S+)")


@pytest.mark.parametrize(("length", "lines"), [(200, 1), (20, 20_000)], ids=["once", "by degrees"])
def test_a_pattern_that_would_take_for_ever_is_stopped(monkeypatch, length, lines):
    monkeypatch.setattr("calibrant.readers.formats.pattern._SECONDS", 0.1)
    with pytest.raises(InvalidInput, match="Simplify it"):
        column(("a" * length + "!1\n") * lines, pattern=r"^(a|aa)+\1$|!(?P<delay>1)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(", "not a regular expression"),
        (r"\d+", "names no group"),
        ("((a{999}){999}){999}", "too large"),
    ],
)
def test_an_unusable_pattern_is_refused(text, message):
    with pytest.raises(InvalidInput, match=message):
        compile_pattern(text, "delay")


def by_instructions(instructions, text, once=True):
    parsed = parse_instructions(f"pif ~\n{instructions}", "out.ins")
    records = read_by_instructions(text, "out", Wanted(), parsed, once)
    return {name: values.tolist() for name, values in records.columns.items()}


REPORT = """\
 MODEL RUN 7
 TIME STEP 1 in period 2:  head= 9.9
 TIME STEP 1 in period 3:  head= 1.5, flow=-2.5D+00(m3/s)
   12345.678901   4.25  x 7
"""


@pytest.mark.parametrize(
    ("instructions", "value"),
    [
        ("l3 ~head=~ !a!", 1.5),
        ("~TIME STEP~ ~period 3~ ~head=~ !a!", 1.5),
        ("~period 3~ ~flow=~ !a! ~(~", -2.5),
        ("~period 3~\n& ~head=~ !a!", 1.5),
        ("l4 [a]4:10", 12345.6),
        ("L2\nl2 [dum]4:10 [a]11:15", 78901),
        ("l4 (a)20:21", 4.25),
        ("l4 !dum! !a!", 4.25),
        ("l4 w w !a!", 4.25),
        ("l4 !dum! !dum! !dum! !a!", 7),
        ("l4 t16 !a!", 4.25),
    ],
)
def test_each_pest_instruction_reads_what_the_manual_says(instructions, value):
    assert by_instructions(instructions, REPORT) == {"a": [value]}


@pytest.mark.parametrize("seed", range(10))
def test_fixed_columns_are_read_back_pass_after_pass_even_when_they_touch(seed):
    random = np.random.default_rng(seed)
    widths = random.integers(10, 14, 4)
    values = random.normal(size=(30, 4)).round(3)
    lines = ["".join(f"{v:{w}.3e}" for v, w in zip(row, widths, strict=True)) for row in values]
    ends = np.cumsum(widths)
    fields = " ".join(f"[v{i}]{ends[i] - widths[i] + 1}:{ends[i]}" for i in range(4))
    read = by_instructions(f"l1 {fields}", "\n".join([*lines, "Normal end\n"]), once=False)
    assert list(read.values()) == values.T.tolist()


@pytest.mark.parametrize(
    ("instructions", "message"),
    [
        ("l1 !a!", 'out, line 1: "MODEL" is not a number for "a", following line 2 of out.ins'),
        ("l9 !a!", "the file ends"),
        ("l1 ~head~ !a!", '"head" is not on the rest of the line'),
        ("l1 [a]50:60", "are empty"),
        ("l3 [a]45:51", "cuts the sign"),
        ("l3 [a]44:47", "cuts the exponent"),
        ("!a!", "out.ins, line 2, must start with a line advance"),
        ("l1 ~open", "open marker"),
        ("l1 [a]9:3", "is not an instruction"),
        ("l1 !a!\nl1 !A!", "twice"),
        ("l1", "reads no observation"),
    ],
)
def test_instructions_that_do_not_fit_say_where(instructions, message):
    with pytest.raises(InvalidInput, match=message):
        by_instructions(instructions, REPORT)
