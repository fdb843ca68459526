"""Sound inputs to start from, all synthetic."""

from pathlib import Path

CASES = Path(__file__).parents[2] / "cases"

_ROWS = [(n, 10 - 8 / n, 5 + 3 / n) for n in range(1, 7)]
_PLACES = "a", "b"


def _each(form, joint="\n"):
    return joint.join(form.format(n=n, up=round(up, 3), down=down) for n, up, down in _ROWS)


def _by_place(form):
    return _each("\n".join(form.replace("@", place) for place in _PLACES))


# Each has the columns "up" and "down".
OUTPUTS = [
    text.encode() + b"\n"
    for text in (
        "iteration,up,down\n" + _each("{n},{up},{down}"),
        '"step";"up [m]";"down"\n-;m;%\n' + _each("{n};{up};{down} %").replace(".", ","),
        "# made up\n#  time      up    down\n" + _each("{n:6d} {up:8.3E} {down:7.2f}"),
        "| epoch | up | down |\n|---|---|---|\n" + _each("| {n} | {up} | {down} |"),
        "date\tup\tdown\n" + _each("2020-01-0{n}\t{up}\t{down}"),
        "iteration,place,up,down\n" + _by_place("{n},@,{up},{down}"),
        "place,up,down\na,1.5,2\nb,2.5,3",
        "iteration,up_a,up_b,down\n" + _each("{n},{up},{down},1"),
        "step,name,value\n" + _each("{n},up,{up}\n{n},down,{down}"),
        f"iteration,{_each('{n}', ',')}\nup,{_each('{up}', ',')}\ndown,{_each('{down}', ',')}",
        _each("Iteration {n}\n  up = {up}\n  down: {down} s\n"),
        _each("12:00:0{n} INFO step={n} up={up}, down={down}"),
        _each("Time = {n}\nplace  up  down\na  {up}  1\nb  2  {down}\n"),
        _each('{{"step": {n}, "up": {up}, "more": {{"down": {down}, "v": [1, null]}}}}'),
        '{"run": "x", "rows": [' + _each('{{"n": {n}, "up": {up}, "down": {down}}}', ",\n") + "]}",
        f'{{"up": [{_each("{up}", ", ")}], "down": [{_each("{down}", ", ")}]}}',
        '{"up": {"a": 1.5, "b": 2.5}, "down": 3}',
        '{"columns": ["up", "down"], "data": [' + _each("[{up}, {down}]", ",") + "]}",
        '<?xml version="1.0" encoding="UTF-8"?>\n<log xmlns:x="y">\n'
        + _each('<step time="{n}"><e place="a" up="{up}"/><down>{down}</down></step>')
        + "\n</log>",
    )
]
_NOT_OUTPUT = ".sh", ".py", ".toml", ".template"
CASE_OUTPUTS = [
    path.read_bytes() for path in sorted(CASES.glob("*/*")) if path.suffix not in _NOT_OUTPUT
]

# How a file may be read. Most do not suit most files, which must then be said.
READ_OPTIONS = {
    "format": ["table", "blocks", "json", "jsonl", "xml"],
    "encoding": ["gbk", "utf-16", "latin-1", "utf-7", "cp037"],
    "separator": [",", ";", "\t", "|", " "],
    "header_line": [0, 1, 2, 50],
    "columns": [["up"], ["iteration", "up", "down"], ["up", "up"]],
    "transpose": [True, False],
    "path": ["rows", "step", "step/e", "more.v", "results"],
    "decimal": [".", ","],
    "where": [
        {"place": "a"},
        {"iteration": {"from": 2}},
        {"date": {"to": "2020-01-03"}},
        {"up": [2, "x"]},
    ],
    "missing": [-9999, []],
    "iteration_column": [False, "iteration", "time", "date", "up", "place"],
    "reduce": ["last", "mean", "sum", "greatest", {"up": "least"}],
    "stage": [1, 2, -1],
    "derived": [{"up": "down * 2"}, {"both": "up / down"}],
}
PATTERNS = [r"up\W+(?P<up>\S+)", r"(?P<iteration>\d+)\W(?P<up>[^,]*)(,(?P<down>.*))?"]

EXPRESSIONS = [
    b"1 - a - b",
    b"a < 2 * b <= 3.5e2 and not b == 0 or a != b",
    b"max(a, `b c`, -1) ** 2 // 3 % 2 if a >= pi else sqrt(abs(b)) / log10(+a)",
    "atan2(a, b) ^ 2 ≤ round(hypot(a, .5, 1.))".encode(),
]
DURATIONS = [b"90m", b"1d 12h", b"1.5 min 3s", b"45", b"2w"]
KEYS = [
    b"2020-01-31\n2020-02-01T12:00:00+01:00\n20200202\n43496",
    b"31/01/2020\n01.02.20 12:30\n3 Feb 2020\nFeb 4, 2020 1:00 PM\n2020-02",
    b"well 3/2019-01-01\nwell 3/2019-01-02\nA1/1.5\n1\n00:30",
]
TEMPLATES = [
    b"rate = {a:.3f}\ncount {n:05d} {b} {{x}} {other} {b:12.5E}\nseed {seed}\r\n",
    b"ptf ~\nrate ~a       ~ and ~ B ~\n~n   ~,~a          ~\n",
    b"jtf $\r\n$a    $\r\n\x1a",
]
# Each with the output that it reads.
INSTRUCTIONS = [
    (b"pif ~\nl1\nl1 !up! !down!\n", b"levels\n1.5 2.5\n"),
    (
        b"pif @\n@RESULTS@\nl2 [up]1:6 (down)8:10\n& w !dum! @=@ !c!\nl1 t4 !d! @,@ !e!\n",
        b"title\nRESULTS\n\n  1.50  2.5D0 7 c = 3\nabc 4.0, 5\n",
    ),
    (b"pif $\n$step$ $up$ !up! w w !down!\n", _each("step {n} up {up} down {down}").encode()),
]
TARGET_TABLES = [
    b"name,value,tolerance\nup,12,5%\ndown,0.5,0.1\n",
    b"Targets\n\nName;Value;Tolerance;at_least;at_most;column\n;m;m;;;\nup;1,5;0,1;;;u\n"
    b'down;;1;3;;"d; e"\nTotal;4,5;;;;\n',
    b"name\tat most\ttolerance\ncost\t$1,200.50\t10\n",
]
CAMPAIGNS = [
    b"""name = "made up"
constraints = ["a < 2 * b"]
[derived]
c = "1 - a / b"
[model]
command = ["sh", "m.sh", "{a:.3f}", "{b}", "{c}", "{last_iteration}"]
output = [{ file = "out", where = { place = "a" } }, { stream = "stdout", pattern = '(?P<d>.)' }]
continuation = "resume"
environment = { N = 4 }
[parameters]
a = { low = 0, high = 1, step = 0.25 }
b = { low = 1e-3, high = 10, scale = "log", prior = { mean = 1, sd = 0.5 } }
[targets]
up = { observed = { 2020-01-01 = 1.5, 2020-01-02 = 2 }, sd = "10%", window = { to = 2020-01-02 } }
down = { at_least = 0.9, tolerance = 0.01 }
[search]
max_time = "1d 12h"
batch_iterations = 25
""",
    b'{"parameters": {"a": {"values": [1, 2.5]}}, "targets": {"up": {"value": 1, "tolerance": 2}}}',
]
PEST_TABLES = {
    "case.pst": b"pcf version=2\n* control data keyword\nnoptmax 30\n++forecasts(h2)\n"
    b"* parameter data external\npar.csv missing_value -\n"
    b"* observation data external\nobs.txt sep w\n* model command line\nsh model.sh\n"
    b"* model input\nmodel.tpl model.in\n* model output external\nout.csv sep=;\n"
    b"* prior information external\nprior.csv\n",
    "par.csv": b"parnme,partrans,parval1,parlbnd,parubnd,partied,scale,offset\n"
    b"size,log,1,0.01,100,-,1,0\nrate,none,1,0.01,10,-,2,1\nbase,tied,0.5,0,1,rate,1,0\n",
    "obs.txt": b"obsnme obsval weight obgnme\nh0 1.5 1 early\nh1 2.5 2 less_than\nh2 3 0 late\n",
    "out.csv": b"pest_file;model_file\nmodel.ins;model.out\n",
    "prior.csv": b"pilbl,equation,weight,obgnme\np1,1.0 * log(size) - 2 * rate = 0.6,2,regul\n",
    "model.tpl": b"ptf ~\n~size      ~ ~rate      ~ ~base      ~\n",
    "model.ins": b"pif ~\nl1 !h0! !h1! !h2!\n",
}
