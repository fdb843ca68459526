"""Small PEST cases, written as PEST's users write them."""

import math
import sys

from calibrant import Calibration
from calibrant.config.campaign_file import read_definition

CONTROL = """\
pcf
* control data
restart {mode}
{counts}
1 1 single point 1 0 0
10.0 -3.0 0.3 0.03 10
10.0 10.0 0.001
0.1
{iterations} 0.005 4 4 0.005 4
1 1 1
* parameter groups
all relative 0.01 0.0 switch 2.0 parabolic
* parameter data
{parameters}
* observation groups
{groups}
* observation data
{observations}
* model command line
{command}
* model input/output
model.tpl model.in
model.ins model.out
* prior information
{equations}
{ending}
"""
TIMES = [0.5 * step for step in range(1, 13)]
PARAMETERS = [
    "size log factor 1.0 0.01 100 all 1 0",
    "rate log factor 1.0 0.01 10 all 1 0",
    "base fixed relative 0.5 0 1 all 1 0",
]
# It reads "name value" lines, and writes a title and then one level a line.
MODEL = f"""\
import math
p = {{name: float(value) for name, value in map(str.split, open("model.in"))}}
levels = [p["base"] + p["size"] * math.exp(-p["rate"] * t) for t in {TIMES}]
print("levels", *levels, sep="\\n", file=open("model.out", "w"))
"""


def levels(p):
    return {f"h{n}": p["base"] + p["size"] * math.exp(-p["rate"] * t) for n, t in enumerate(TIMES)}


def observations():
    groups = "early", "late"
    exact = levels({"base": 0.5, "size": 4, "rate": 0.6}).items()
    return [
        f"{name} {value + 0.02 * math.sin(7 * n * n):.4f} {1 + n % 3} {groups[n // 6]}"
        for n, (name, value) in enumerate(exact)
    ]


def write_case(folder, parameters=PARAMETERS, rows=None, equations=(), **parts):
    """With its template, its instructions and its model. Returns the control file."""
    rows = rows or observations()
    names = [row.split()[0] for row in parameters if len(row.split()) > 2]
    groups = dict.fromkeys(row.split()[-1] for row in (*rows, *equations))
    usual = {
        "mode": "estimation",
        "counts": f"{len(names)} {len(rows)} 1 {len(equations)} {len(groups)}",
        "iterations": 30,
        "groups": "\n".join(groups),
        "command": f'"{sys.executable}" -S model.py',
        "ending": "",
    }
    listed = {"parameters": parameters, "observations": rows, "equations": equations}
    texts = {
        "case.pst": CONTROL.format(**usual | {k: "\n".join(v) for k, v in listed.items()} | parts),
        "model.tpl": "ptf ~\n" + "".join(f"{name} ~{name:<20}~\n" for name in names),
        "model.ins": "pif ~\nl1\n" + "".join(f"l1 !{row.split()[0]}!\n" for row in rows),
        "model.py": MODEL,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder / "case.pst"


def runs_of(calibration, model, groups):
    """Fit it in this process. Yields each run's parameters."""
    while not calibration.stop_reason:
        batch = calibration.ask()
        outputs = model(batch.parameters)
        calibration.tell(batch, [outputs | dict.fromkeys(groups, outputs)])
        yield batch.parameters


def fitted(path, model=levels):
    calibration = Calibration(definition := read_definition(path))
    list(runs_of(calibration, model, definition["targets"]))
    return calibration
