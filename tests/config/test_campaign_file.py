import pytest

from calibrant import InvalidInput
from tests.support.harness import read_campaign

TEXT = """name = "café"
[model]
command = ["{model_dir}/model"]
output = "trace.csv"
[parameters]
x = { low = 0, high = 1 }
[targets]
y = { value = 1, tolerance = "2%" }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_campaign_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "campaign.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    spec = read_campaign(path)
    assert (spec.name, spec.model.directory) == ("café", str(tmp_path.resolve()))


def test_a_models_directory_is_relative_to_the_file(tmp_path):
    path = tmp_path / "campaign.toml"
    path.write_text(TEXT.replace("[model]", '[model]\ndirectory = "bin"'))
    assert read_campaign(path).model.directory == str(tmp_path.resolve() / "bin")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        ("", "parameters: is required"),
        ("[model\n", "not valid TOML.*line 1"),
        ('{"name": }', "not valid JSON.*line 1"),
        ('{"name": "a", "name": "b"}', '"name" appears twice'),
        ("x = " + "[" * 5000, "nested too deeply"),
        ("#" * 2**24, "over 8 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_is_no_campaign_is_named(tmp_path, text, message):
    path = tmp_path / "campaign.toml"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InvalidInput, match=rf"(?s)campaign.toml.*{message}"):
        read_campaign(path)
