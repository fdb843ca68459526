import numpy as np
import openpyxl
import pytest

from calibrant import InvalidInput
from calibrant.config.target_table import read_targets
from tests.support.harness import read_campaign

TARGETS = {
    "Solo TAH": {"value": 1.25, "tolerance": "2.5%"},
    "=on time": {"at_least": 90, "tolerance": 0.5},
}


@pytest.fixture
def read(tmp_path):
    def reading(text, encoding="utf-8", **options):
        (tmp_path / "targets.csv").write_text(text, encoding=encoding)
        return read_targets(tmp_path / "targets.csv", **options)

    return reading


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "name,value,at_least,tolerance\nSolo TAH,1.25,,2.5%\n=on time,,90,0.5",
        "Targets for 2026\n\nMetric;Note;Target;At least;Tolerance\nSolo TAH;a;1,25;;2,5 %\n;;;;\n"
        "# from the annual report\n=on time;b;;90;0,5\n",
        'name,value,at_least,tolerance,note\n,[min],%,-,\nSolo TAH,1.25,,2.5%,"in May,\nwet"\n'
        "=on time,,90,0.5,\nTotal,1.25,90,,\n",
        'tolerance\tname\tvalue\tat_least\n2.5%\t"Solo TAH"\t1.25\n0.5\t=on time\t\t90\n',
    ],
)
def test_ordinary_tables_give_the_same_targets(read, text, encoding):
    assert read(text, encoding) == TARGETS


@pytest.mark.parametrize("seed", range(6))
def test_any_table_of_targets_is_read_back(read, seed):
    random = np.random.default_rng(seed)
    separator, mark = [(",", "."), (";", ","), ("  ", ".")][seed % 3]
    numbers = np.abs(random.normal(size=(50, 2)) * 10.0 ** random.integers(-9, 9, (50, 2))).tolist()
    rows = [[f"m{n}", *(repr(v).replace(".", mark) for v in row)] for n, row in enumerate(numbers)]
    text = "\n".join(map(separator.join, [["name", "value", "tolerance"], *rows]))
    assert [[t["value"], t["tolerance"]] for t in read(text).values()] == numbers


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a;about 3;1", 'line 2 .*value: "about 3" is not a number'),
        ("a;N/A;1", "line 2 .*give a number"),
        ("a;3;", "line 2 .*tolerance: is required"),
        ("a;1,250;3", "line 2 .*targets.decimal"),
        ("a;86%;1", "line 2 .*in the metric's units"),
        ("a b;1;1\nA_B;2;1", "line 3: each target needs a name of its own"),
        ("a;1;1;7", "line 2 has 4 cells for 3 columns"),
    ],
)
def test_a_target_that_cannot_be_read_is_refused_with_its_line(read, rows, message):
    with pytest.raises(InvalidInput, match=message):
        read(f"name;value;tolerance\n{rows}\n")


def test_a_number_that_its_comma_has_split_is_not_taken_for_two(read):
    head = "name,value,tolerance,note\nb,3,1,from May\n"
    with pytest.raises(InvalidInput, match="line 3: a number may have been split"):
        read(f"{head}a,1,250,30\n")
    for row in ("a,900,250", "a,900,250,from May", 'a,"900","250",30'):
        assert read(f"{head}{row}\n")["a"] == {"value": 900, "tolerance": 250}


def test_a_total_is_a_target_unless_it_only_adds_up_the_others(read):
    head = "name,value,tolerance\na,1,0.5\nb,2,0.25\n"
    said = []
    assert list(read(f"{head}Total,3,0.75\n", say=said.append)) == ["a", "b"]
    assert "line 4 holds units or a total" in said[0]
    assert list(read(f"{head}Total,3,0.1\n")) == ["a", "b", "Total"]


def test_names_in_an_unstated_encoding_are_not_guessed(read, tmp_path):
    with pytest.raises(InvalidInput, match=r'as gbk, "流量.*encoding = "gbk"'):
        read("name,value,tolerance\n流量,1,1\n", "gbk")
    assert list(read_targets(tmp_path / "targets.csv", encoding="gbk")) == ["流量"]


def test_a_table_with_other_headings_says_what_it_has(read):
    with pytest.raises(
        InvalidInput, match=r"name, value and tolerance \(it starts: what, how much"
    ):
        read("what,how much\na,1\n")


def workbook(path, *titles):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title in titles:
        sheet = book.create_sheet(title)
        for row in (["Targets"], [], ["Name", "Value", "At least", "Tolerance"]):
            sheet.append(row)
        sheet.append(["Solo TAH", 1.25, None, 0.025])
        sheet.append(["=on time", None, 90, "0.5"])
        sheet["D4"].number_format, sheet["A5"].data_type = "0.0%", "s"
    book.save(path)


def test_a_campaign_takes_its_targets_from_a_workbook_percentages_and_all(tmp_path):
    workbook(tmp_path / "t.xlsx", "2026")
    path = tmp_path / "campaign.toml"
    path.write_text('targets = "t.xlsx"\nparameters.x = { low = 0, high = 1 }')
    assert read_campaign(path).to_dict()["targets"] == TARGETS


def test_of_two_sheets_of_targets_one_must_be_named(tmp_path):
    workbook(path := tmp_path / "t.xlsx", "2025", "2026")
    with pytest.raises(InvalidInput, match=r"sheets 2025, 2026. Set targets.sheet to one"):
        read_targets(path)
    assert read_targets(path, sheet="2026") == TARGETS


def test_a_damaged_workbook_is_named(tmp_path):
    workbook(path := tmp_path / "t.xlsx", "2026")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InvalidInput, match="not a valid xlsx workbook"):
        read_targets(path)
