"""In each layout of output, a target that is added later gets what it would have got at first."""

import json
import shutil

import numpy as np
import pytest

from calibrant.service.campaigns import patches
from calibrant.service.queries import outputs

STEPS = range(1, 7)
SCALAR = {"value": 1, "tolerance": 1}
SERIES = {"observed": {"1": 1, "2": 2}, "key": "depth", "tolerance": 1}


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


WIDE = table(
    "iteration,a,note," + ",".join(f"c{k}" for k in range(12)) + ",B x",
    (
        [n, n / 7, "fine", *(k + n / 9 for k in range(12)), -9999 if n == 4 else n / 3]
        for n in STEPS
    ),
)
PLACES = table(
    "iteration,site,a,b", ([n, s, n / 7, n / 3 + len(s)] for n in STEPS for s in ("p", "qq"))
)
LONG = table(
    "iteration,depth,a,b", ([n, d, n / 7 + d, n / 3 - d] for n in STEPS for d in (1, 2, 3))
)
NAMED = table("step,name,value", ([n, k, n / v] for n in STEPS for k, v in (("a", 7), ("b", 3))))
BY_KEY = table(
    "iteration,a_1,a_2,b_1,b_2,c", ([n, *(n / k for k in (7, 9, 3, 11, 13))] for n in STEPS)
)
LINES = "".join(json.dumps({"a": n / 7, "in": {"b": n / 3}, "ok": "yes"}) + "\n" for n in STEPS)
CASES = {
    "far column with a code": ({"o.csv": WIDE}, {}, SCALAR, {"b_x": SCALAR}),
    "reduced": ({"o.csv": PLACES}, {"reduce": "sum"}, SCALAR, {"b": SCALAR}),
    "picked": ({"o.csv": PLACES}, {"where": {"site": "qq"}}, SCALAR, {"b": SCALAR}),
    "names and values": ({"o.csv": NAMED}, {}, SCALAR, {"b": SCALAR}),
    "json lines": ({"o.jsonl": LINES}, {}, SCALAR, {"in.b": SCALAR}),
    "converged early": (
        {"o.csv": table("a,b", [[0.5, 0.25], [0.75, 0.125]])},
        {"stops_when_converged": True},
        SCALAR,
        {"b": SCALAR},
    ),
    "a file an iteration": (
        {f"o{n}.json": json.dumps({"a": n / 7, "b": n / 3}) for n in STEPS},
        {"output": "o*.json"},
        SCALAR,
        {"b": SCALAR},
    ),
    "a second file": (
        {"o.csv": WIDE, "p.csv": table("d,e", ([n / 7, n / 3] for n in STEPS))},
        {"output": ["o.csv", "p.csv"]},
        SCALAR,
        {"e": SCALAR},
    ),
    "another long series": ({"o.csv": LONG}, {}, SERIES, {"b": SERIES}),
    "more keys": ({"o.csv": LONG}, {}, SERIES, {"a": SERIES | {"observed": {"3": 1, "1": 2}}}),
    "between keys": (
        {"o.csv": LONG},
        {},
        SERIES,
        {"a": SERIES | {"observed": {"1.5": 1, "2.5": 2}, "interpolate": True}},
    ),
    "a column a key": ({"o.csv": BY_KEY}, {}, SERIES, {"b": SERIES, "c": SCALAR}),
    "a series beside a scalar": ({"o.csv": BY_KEY.replace(",c", ",a")}, {}, SCALAR, {"b": SERIES}),
}


def campaign_of(folder, files, reading, targets):
    (folder / "files").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / "files" / name).write_text(text)
    model = {"command": ["cp", "-R", f"{folder}/files/.", "."], "output": next(iter(files))}
    return {
        "model": model | reading,
        "parameters": {"x": {"low": 0, "high": 1}},
        "targets": targets,
        "search": {"batch_iterations": len(STEPS), "burn_in": 0, "max_batches": 1},
    }


@pytest.mark.parametrize("case", CASES)
def test_stored_outputs_give_what_the_files_would(harness, tmp_path, case):
    files, reading, first, later = CASES[case]
    edited = harness.create(campaign_of(tmp_path, files, reading, {"a": first}))
    direct = harness.create(campaign_of(tmp_path, files, reading, {"a": first} | later))
    assert [harness.finish(each).error for each in (edited, direct)] == [None, None]
    shutil.rmtree(harness.service.campaign_folder(edited))
    patches.patch(harness.service, edited, {"targets": later})
    assert len(harness.rows(edited)) == len(STEPS)
    np.testing.assert_equal(harness.rows(edited), harness.rows(direct))


def test_columns_over_the_limit_are_named_and_read_from_the_files(harness, tmp_path):
    header = ",".join(["a", *(f"c{k}" for k in range(1001))])
    files = {"o.csv": table(header, ([n / 7 + k for k in range(1002)] for n in STEPS))}
    harness.finish(campaign_id := harness.create(campaign_of(tmp_path, files, {}, {"a": SCALAR})))
    assert harness.messages_of(campaign_id, "warning")[0].endswith("not stored: c1000.")
    assert len(outputs.stored_outputs(harness.service, campaign_id)) == 1000
    patches.patch(harness.service, campaign_id, {"targets": {"c1000": SCALAR}})
    assert harness.rows(campaign_id)[6]["c1000"] == 6 / 7 + 1001
