"""Templates, copies and links, and the faults that show before anything runs."""

import numpy as np
import pytest

from calibrant import InvalidInput
from calibrant.model_io.definition_checks import check_definition, unmentioned
from calibrant.model_io.run_folder import lay_out
from calibrant.model_io.templates import Template, fit_number
from calibrant.spec.campaign import CampaignSpec

VALUES = {"rate": 0.123456789, "count": 12, "seed": 7}


@pytest.fixture
def render(tmp_path):
    def rendering(data, values=VALUES):
        (tmp_path / "deck.tpl").write_bytes(data)
        return Template(tmp_path / "deck.tpl").render(values)

    return rendering


def test_only_known_names_between_braces_are_filled(render):
    template = b'{"a": {rate:.3f}, "b": {{count}}, "c": {other}} {rate: 1} {count:05d} { {seed}'
    assert render(template) == b'{"a": 0.123, "b": {12}, "c": {other}} {rate: 1} 00012 { 7'


@pytest.mark.parametrize("seed", range(10))
def test_every_other_byte_is_left_as_it_is(render, seed):
    random = np.random.default_rng(seed)
    alphabet = np.frombuffer(b"{}{}\r\n\t \0\x81\xe9\xff\xc3\xa9ab:%$", np.uint8)
    pieces = [b"x" + random.choice(alphabet, 200).tobytes() for _ in range(5)]
    assert render(b"{count}".join(pieces)) == b"12".join(pieces)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_template_keeps_its_encoding(render, encoding):
    filled = render("débit = {débit}\r\n".encode(encoding), {"débit": 3.0})
    assert filled == "débit = 3\r\n".encode(encoding)


def test_a_pest_template_keeps_its_columns_and_writes_one_value_everywhere(render):
    template = b"ptf ~\r\n {rate} 1~RATE  ~2\r\n~    rate    ~~count~\r\n"
    assert render(template) == b" {rate} 1.12345682\r\n      .1234568     12\r\n"


@pytest.mark.parametrize("seed", range(5))
def test_any_number_fits_its_field_with_the_digits_that_there_is_room_for(seed):
    random = np.random.default_rng(seed)
    for _ in range(200):
        value = float(random.normal() * 10.0 ** random.integers(-99, 99))
        text = fit_number(value, width := int(random.integers(8, 26)))
        assert len(text) <= width and "." in text
        assert float(text) == pytest.approx(value, rel=max(10.0 ** (8 - width), 1e-16), abs=0)


@pytest.mark.parametrize(
    ("template", "message"),
    [
        (b"ptf ~\n\n~ raet ~\n", 'line 3: "raet" is not a parameter. Did you mean "rate"?'),
        (b"ptf ~\n~ rate \n", "line 2, has a field with no closing ~"),
        (b"\n{rate:d}", "line 2: {rate:d} cannot write"),
    ],
)
def test_a_wrong_template_names_its_line(render, template, message):
    with pytest.raises(InvalidInput) as raised:
        render(template)
    assert message in str(raised.value)


def test_a_value_too_wide_for_its_field_is_refused_not_cut(render):
    with pytest.raises(InvalidInput, match="does not fit in 3 characters"):
        render(b"ptf ~\n~n~\n", {"n": 12345})


def spec_of(folder, **model):
    usual = {"command": ["m"], "output": "out.csv", "directory": str(folder)}
    return CampaignSpec.parse(
        {
            "model": usual | model,
            "parameters": {"rate": {"low": 0, "high": 1}, "count": {"values": [1, 12]}},
            "targets": {"y": {"value": 0, "tolerance": 1}},
        }
    )


def test_a_runs_folder_gets_copies_links_and_filled_templates(tmp_path):
    for name in ("data/deep/a.txt", "big/b.txt", "state.txt", "out.csv", "deck.in"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("{count}")
    model = spec_of(
        tmp_path,
        copy_in=["data", "*.txt", "out.csv"],
        link_in="big",
        templates={"in/deck": "deck.in"},
    ).model
    lay_out(model, run := tmp_path / "run", VALUES, afresh=True, home=run)
    assert (run / "data/deep/a.txt").read_text() == "{count}" and (run / "big").is_symlink()
    assert (run / "in/deck").read_text() == "12"
    assert not (run / "out.csv").exists()  # the user's old result must not pass for the run's

    (run / "state.txt").write_text("the model's own")
    lay_out(model, run, VALUES | {"count": 1}, afresh=False, home=run)
    assert ((run / "state.txt").read_text(), (run / "in/deck").read_text()) == (
        "the model's own",
        "1",
    )


@pytest.mark.parametrize("source", [".", "../project"])
def test_copying_the_whole_folder_leaves_out_the_home_inside_it(tmp_path, source):
    (project := tmp_path / "project").mkdir()
    (project / "deck").touch()
    run = project / ".calibrant/campaigns/1/run-1"
    lay_out(spec_of(project, copy_in=source).model, run, {}, True, project / ".calibrant")
    assert [path.name for path in run.rglob("*") if path.name != "project"] == ["deck"]


def test_a_star_never_takes_the_users_linked_files_for_output(tmp_path):
    (tmp_path / "run2025").mkdir()
    (precious := tmp_path / "run2025/result").touch()
    model = spec_of(tmp_path, link_in="run2025", output="*/result").model
    for _ in range(2):
        lay_out(model, tmp_path / "home/run", {}, True, tmp_path / "home")
    assert precious.exists()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"copy_in": ["**.csv"]}, "model.copy_in: there is no"),
        ({"link_in": ["~nobody-at-all/x"]}, "model.link_in: there is no"),
        ({"copy_in": ["absent"]}, "model.copy_in: there is no"),
        ({"templates": {"a": "absent"}}, "model.templates: .*No such file"),
        ({"templates": {"a": "plain"}}, "has no placeholder"),
        ({"link_in": ["plain"], "output": "plain"}, "every run would write the same"),
        ({"link_in": ["p*"], "templates": {"plain/x": "plain"}}, "every run would write the same"),
        (
            {"output": {"file": "a", "pattern": "(?P<z>.)(?P<w>.)"}},
            r'targets.y: no output reads "y" \(they read: z, w',
        ),
        ({"output": {"file": "a", "instructions": "plain"}}, 'model.output: .*must be "pif"'),
        ({"directory": None, "copy_in": ["plain"]}, "model.directory: is required"),
    ],
)
def test_faults_that_need_no_run_are_found_first(tmp_path, model, message):
    (tmp_path / "plain").write_text("no placeholders")
    with pytest.raises(InvalidInput, match=message):
        check_definition(spec_of(tmp_path, **model))


def test_likely_slips_are_warned_of(tmp_path):
    (tmp_path / "deck").write_text("{rate:.1f}\n{cuont} {unrelated}")
    spec = spec_of(tmp_path, templates={"deck": "deck"})
    typo, rounding = check_definition(spec)
    assert "line 2: {cuont} is left as it is. Did you mean {count}?" in typo
    assert "rounds rate" in rounding
    assert unmentioned(spec) == ["count"]
