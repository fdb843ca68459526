"""Synthetic logs in the forms that simulators write. Each metric has a value of its own."""

import re

import numpy as np
import pytest

from calibrant import InvalidInput
from calibrant.readers.log import read_log
from calibrant.spec.model import Output


def rows(form, count=8, start=1):
    """`form` may use n, and t, which is n / 4."""
    return "".join(form.format(n=n, t=n / 4) + "\n" for n in range(start, start + count))


@pytest.fixture
def read(tmp_path):
    def reading(text, **settings):
        (tmp_path / "log").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_log(tmp_path / "log", Output.parse({"file": "log", **settings}))

    return reading


def values(log):
    return {name: np.unique(each[~np.isnan(each)]).tolist() for name, each in log.metrics.items()}


AB = {"a": 1.5, "b": 20}
FORMS = {
    "units below": ("Made on 3 May\n\nTime\ta\tb\n(s)\t(m/s)\t(kW)\n" + rows("{t}\t1.5\t20"), AB),
    "units above": ('s,C,m/s\nTime,"a","b"\n' + rows("{t:.3E}, 1.500E+000, 2.000E+001"), AB),
    "units after names": (
        "# Time (ps)  a [m]  b (kJ/mol)\n" + rows("{t} 1.5 20"),
        {"a [m]": 1.5, "b (kJ/mol)": 20},
    ),
    "a logger's four lines": (
        '"TOA5","x","y"\n"TIMESTAMP","a","b"\n"TS","C","%"\n"","Avg","Smp"\n'
        + rows('"2020-01-0{n} 00:00:00",1.5,20'),
        AB,
    ),
    "comments among the rows": (
        "# model = x\n#   n = 8\na,b\n# Adapted\n# 0.5, 0.7\n" + rows("1.5,20") + "# 0.2 s\n",
        AB,
    ),
    "a list of fields": ("#! FIELDS time a b\n#! SET min_a -pi\n" + rows(" {t:.6f} 1.5 20"), AB),
    "a list of variables": (
        'TITLE = "x"\nVARIABLES = "Iter"\n"a"\n"b"\nZONE T="z", I=8\n' + rows("{n} 1.5 20"),
        AB,
    ),
    "numbered in one line": (
        "# history\n# [1]=time  [2]=a  [3]=b\n" + rows(" {t:.5e} 1.5e0 2e1"),
        AB,
    ),
    "numbered line by line": (
        "# Column 1: time\n# Column 2: a\n# Column 3: (old) b\n" + rows("{t} 1.5 20"),
        {"a": 1.5, "(old) b": 20},
    ),
    "numbers above the names": (
        "  1   2\n  v   z\n  7 0.02\n\n     1     2     3\n  step     a     b\n"
        + rows("{n:6}   1.5    20"),
        AB,
    ),
    "a header after @": (
        "*RUN   1   : wheat\n MODEL : x\n\n@YEAR DOY     a     b\n"
        + rows(" 1982 {n:3}   1.5    20"),
        AB,
    ),
    "a header after %": (
        "% Model:  x.mph\n% Time (s)     a          b\n" + rows("{t:<15}1.5        20"),
        AB,
    ),
    "a label on every line": (
        "Info: 3 atoms\nETITLE:    STEP       a       b\n\n"
        + rows("ENERGY: {n:7}     1.5      20\n\nTIMING: {n}  CPU: 1.2, 0.1/step"),
        AB,
    ),
    "a quoted header after #": ('#"Step","a","b"\n' + rows("{n}00,1.5,20"), AB),
    "names with spaces": (
        "#     Step Nr.        Time[fs]       Kin. energy      Cons Qty[a.u.]\n"
        + rows("{n:10} {t:19.6f}       1.500000000        20.000000000"),
        {"Kin. energy": 1.5, "Cons Qty[a.u.]": 20},
    ),
    "names that touch": (
        "  MON    first_onesecond_mg/kg\n" + rows("{n:5}   0.1500E+01  0.2000E+02"),
        {"first_one": 1.5, "second_mg/kg": 20},
    ),
    "names on two lines": (
        "          Total    Mean\n  Step   energy    flow\n  ----   ------    ----\n"
        + rows("{n:6}    1.500   20.00"),
        {"Total energy": 1.5, "Mean flow": 20},
    ),
    "groups above names": (
        ",inlet,,outlet,\nstep,p,q,p,q\n" + rows("{n},1.5,20,3,4"),
        {"inlet p": 1.5, "inlet q": 20, "outlet p": 3, "outlet q": 4},
    ),
    "between bars": (
        "+------+-----+----+\n| step |   a |  b |\n|------|-----|----|\n"
        + rows("| {n:4} | 1.5 | 20 |")
        + "+------+-----+----+\n",
        AB,
    ),
    "row numbers with no name": ("     a   b\n" + rows("{n}  1.5  20", start=0), AB),
    "a date and a time": (
        "  Date        Time          a       b\n" + rows("  01/0{n}/2020  00:15:00    1.5    20.0"),
        AB,
    ),
    "a date with its time": (
        "when                   a     b\n" + rows("2020-01-0{n} 00:15:00  1.5  20.0"),
        AB,
    ),
    "a place with a space": ("step  town        a    b\n" + rows("{n:4}  New York  1.5   20"), AB),
    "names before values": (
        "Starting 8 steps\n" + rows("step {n}: a=1.5, b=20") + "Done in 3 s\n",
        AB,
    ),
    "names with colons": (rows("[{n}]\ttrain-a:1.5\ttest-b:20"), {"train-a": 1.5, "test-b": 20}),
    "names before values, with no signs": (rows("iter {n} a 1.5 b 20"), AB),
    "a block for each step": (
        " nstep = 8, dt = 0.25\n\n"
        + rows(" NSTEP = {n:4}  a(K) =  1.5\n 1-4 b =   20  c = 3\n ------")
        + "\n AVERAGES\n NSTEP =    8  a(K) =  9.9\n 1-4 b =   99  c = 9\n",
        {"a(K)": 1.5, "1-4 b": 20, "c": 3},
    ),
    "a solver's lines": (
        rows(
            "Time = {t}\n\nSolving for Ux, residual = 1.5, sweeps 3\n"
            "Solving for p, residual = 20, sweeps 4\nat 12:00:0{n} it is done\n"
        ),
        {"Ux residual": 1.5, "Ux sweeps": 3, "p residual": 20, "p sweeps": 4},
    ),
    "a box for each step": (
        rows("---------\n| run/ |  |\n|   a  | 1.5 |\n|   iterations | {n} |\n|   b  | 20 |"),
        AB,
    ),
    "a small table for each step": (
        rows(" LOOP ITERATION = {n}\n | Eq | Rate | Res |\n | U | 1.5 | 20 |\n | P | 3 | 4 |\n"),
        {"U Rate": 1.5, "U Res": 20, "P Rate": 3, "P Res": 4},
    ),
    "names above values in each step": (
        rows(
            "           Step           Time\n{n:15} {t:14.5f}\n\n   Energies\n"
            "        LJ (SR)      Potential\n    1.50000e+00    2.00000e+01\n"
        ),
        {"LJ (SR)": 1.5, "Potential": 20},
    ),
    "a column of names": ("step,variable,value\n" + rows("{n},a,1.5") + rows("{n},b,20"), AB),
    "names and values among others": (
        "<run>"
        + rows('<s id="{n}"><v name="map" value="x.png"/><v name="a" value="1.5"/></s>')
        + "</run>",
        {"a": 1.5},
    ),
    "a name with no values": ("step     a      b     later\n" + rows("{n:4}   1.5     20"), AB),
    "summaries counted below zero": (
        "iter,a,b\n" + rows("{n},1.5,20") + "-100,9,9\n-101,9,9\n",
        AB,
    ),
    "a sentence with as many words": (
        "* MADE BY: X\n*        a           b\n" + rows("  1.50000000  20.00000000"),
        AB,
    ),
    "a word in every cell": ("step, a, b\n" + rows("{n}, En 1.5, 20.0 ms"), AB),
    "commas in a vector": (
        "# step v\n" + rows("{n} ( 1.5 , 20 , 3 )"),
        {"v_x": 1.5, "v_y": 20, "v_z": 3},
    ),
    "a list with ranges": (
        "# column 1 --> step : Which step it is.\n# cols. 2-3 --> v : Two parts.\n"
        + rows("{n} 1.5 20"),
        {"v_1": 1.5, "v_2": 20},
    ),
    "an exponent that touches": (
        "     step         a     b\n" + rows("DAV: {n:4}  0.15E+01104520"),
        {"a": 1.5, "b": 104520},
    ),
    "lines with other labels": (
        "DYNA      Step     a      b\nDYNA PROP:         c      d\n"
        + rows("DYNA>     {n:4}   1.5     20\nDYNA PROP>         3      4"),
        AB,
    ),
    "extremes after the rows": (
        "who\ta\tb\n"
        + rows("m{n}\t1.5\t20")
        + "\n\tExtremes\nMaximum Value\t9\t9\nTime of Maximum\t8\t8\n",
        AB,
    ),
    "dots before each value": (rows(" time......  {t}\n a.........  1.5\n b.........  20\n"), AB),
    "a label at the end": ("  step     a     b\n" + rows("{n:6}   1.5    20  run.prm"), AB),
    "a small code": ("step,a,b\n" + rows("{n},1.5,20", 7) + "8,-9,20\n", AB),
    "spans of time": ("RUN;TIMEINT;a;b\n" + rows("1;{n}00-{n}50;1.5;20"), {"RUN": 1} | AB),
    "on its side": (
        "Time\t" + "\t".join("12345678") + "\na" + "\t1.5" * 8 + "\nb" + "\t20" * 8 + "\n",
        AB,
    ),
    "vectors of vectors": (
        "# Time forces(p v)\n" + rows("{n} ((1 2 3) (4 5 6))"),
        {f"forces_{k}_{c}": 1 + 3 * i + j for i, k in enumerate("pv") for j, c in enumerate("xyz")},
    ),
    "money and percentages": ("step;a;b\n" + rows("{n};1,50 €;20 %"), AB),
    "an accountant's minus": ("step,a\n" + rows('{n},"($1,500.25)"'), {"a": -1500.25}),
    "a ledger's minus": ("step,a\n" + rows("{n},１.５-"), {"a": -1.5}),
    "errors in brackets": ("step a b\n" + rows("{n} 1.5 (20)"), AB),
    "units that are none": ("step,who,a,b\n-,,-,-\n" + rows("{n},x,1.5,20"), AB),
    "a label, and a name with a hard space": (
        "       RCH     MON    AREA   TOT N\n".replace(" ", "\xa0")
        + rows("REACH    1 {n:7}   1.500   20.00"),
        {"RCH": 1, "AREA": 1.5, "TOT N": 20},
    ),
    "a note on two lines": ("step,a,note,b\n" + rows('{n},1.5,"one,\ntwo",20'), AB),
    "tables before and after": (
        "id,mass\n1,7\n2,9\n\nstep,a,b\n" + rows("{n},1.5,20") + "\nname,calls,s\nx,1,2\n1,2,3\n",
        AB,
    ),
    "a footer of numbers": (
        " Step  a  b\n"
        + rows("{n} 1.5 20")
        + "Loop time of 0.5 on 1\n\n 1 by 1 by 1 grid\nHistogram:\n1 0 0 0 0\n",
        AB,
    ),
    "the months of two years": ("mon,a,b\n" + rows("{n},1.5,20", 4, 9) + rows("{n},1.5,20", 4), AB),
    "years and months": (
        "yr,mon,a,b\n" + rows("2020,{n},1.5,20", 4, 9) + rows("2021,{n},1.5,20", 4),
        AB,
    ),
    "a summary out of order": ("step,a,b\n" + rows("{n},1.5,20") + "0,9,9\n", AB),
    "a code for no value": ("step,a,b\n" + rows("{n},1.5,20", 7) + "8,-99.0,1e30\n", AB),
    "a restart with uneven times": (
        "time,a,b\n"
        + "".join(f"{t},1.5,20\n" for t in (0.1, 0.3, 0.4, 0.9, 1.3, 1.4, 1.3, 1.4, 2, 2.2)),
        AB,
    ),
    "rows of lists": (
        '{"columns": ["step", "a", "b"], "data": [' + rows("[{n}, 1.5, 20],")[:-2] + "]}",
        AB,
    ),
    "children of an element": (
        "<run>\n" + rows('<step n="{n}"><a unit="m">1.5</a><b>20</b></step>') + "</run>",
        AB,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_with_no_setting(read, form):
    text, expected = FORMS[form]
    log = read(text)
    assert log.iterations == 8
    assert values(log) == {name: [value] for name, value in expected.items()}


@pytest.mark.parametrize("form", FORMS)
def test_a_metric_that_is_asked_for_by_name_is_the_same(read, form):
    text, expected = FORMS[form]
    name, value = list(expected.items())[-1]
    log = read(text, metrics=[name])
    assert (log.iterations, values(log)) == (8, {name: [value]})


PLACES = "time,reach,q,v\n" + rows("{n},1,4,1\n{n},2,12,3")
BLOCKS = "run,step,q\n" + rows("1,{n},4") + rows("2,{n},12")
STAGES = "step,q\n" + rows("{n},4", 12) + rows("{n},12")
AMBIGUOUS = {
    "places": (
        PLACES,
        r'several rows for each "time", one for each "reach" \(1, 2\).*where = { reach = 1 }',
        {"where": {"reach": 2}},
    ),
    "places by date": (
        "date,site,q\n" + rows("2020-01-0{n},A,4\n2020-01-0{n},B,12"),
        'where = { site = "A" }',
        {"where": {"site": "b"}},
    ),
    "places with no time": (
        "site,q\n" + rows("A,4\nB,12"),
        'one for each "site"',
        {"where": {"site": "B"}},
    ),
    "the place first": (
        "RCH,MON,q\n" + rows("1,{n},4\n2,{n},12"),
        'each "MON", one for each "RCH"',
        {"reduce": "greatest"},
    ),
    "one run after another": (BLOCKS, 'one for each "run"', {"where": {"run": [2, 3]}}),
    "the same, combined": (BLOCKS, "model.reduce", {"reduce": "greatest"}),
    "steps within epochs": (
        "epoch,step,q\n" + rows("{n},1,4\n{n},2,5\n{n},3,12"),
        'each "epoch"',
        {"reduce": "last"},
    ),
    "no name for the rows of a step": (
        "time,q\n" + rows("{n},4\n{n},8"),
        "model.reduce",
        {"reduce": "sum"},
    ),
    "numbered places, one after another": (
        rows("0 {n} 4") + rows("1 {t} 12") + rows("2 {t} 5"),
        "model.where = { column1 = 0 }",
        {"columns": ["id", "step", "q"], "where": {"id": 1}},
    ),
    "too few names": (
        "day,q\n" + rows("{n},1,12"),
        "line 1, has 2 names.* 3 cells.*model.columns",
        {"columns": ["day", "x", "q"]},
    ),
    "too many names": (
        "time x y q\n" + rows("{n} 1 12"),
        "line 1, has 4 names.* 3 cells",
        {"columns": ["time", "x", "q"]},
    ),
    "Cyrillic": (
        ("шаг,расход,q\n" + rows("{n},1,12")).encode("cp1251"),
        'as cp1251, "шаг,расход',
        {"encoding": "cp1251"},
    ),
    "Japanese": (
        ("時間,流量,q\n" + rows("{n},1,12")).encode("shift_jis"),
        "model.encoding",
        {"encoding": "shift_jis"},
    ),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_an_ambiguous_file_names_the_setting_that_then_reads_it(read, form):
    text, message, settings = AMBIGUOUS[form]
    with pytest.raises(InvalidInput, match=message):
        read(text)
    log = read(text, **settings)
    assert (log.iterations, values(log)["q"]) == (8, [12])


@pytest.mark.parametrize(
    ("text", "settings", "count", "q"),
    [
        (STAGES, {"stage": 1}, 12, [4]),
        (STAGES, {"iteration_column": False}, 20, [4, 12]),
        ("step,q\n" + rows("{n},-9999"), {"missing": []}, 8, [-9999]),
        ("step,q\n" + rows("{n},4") + "9,-1\n", {"missing": -1}, 9, [4]),
        ("q,x\n" + rows("4,1", 2) + "\nq,y,z\n" + rows("12,1,1"), {"header_line": 1}, 2, [4]),
        (
            "step q\n" + rows("{n} 4") + "\nid q x y\n" + rows("{n} 12 1 1", 3),
            {"header_line": 11},
            3,
            [12],
        ),
        ("a,b\n" + rows("{n},4"), {"header_line": 0, "columns": ["n", "q"]}, 8, [4]),
        ("q\n" + rows("4,5"), {"separator": ";", "decimal": ","}, 8, [4.5]),
        ("q,4,4,4\nx,1,2,1\n", {"transpose": True}, 3, [4]),
        (PLACES, {"where": {"reach": 1, "time": {"from": 3, "to": 6}}}, 4, [4]),
        (
            "date,q\n" + rows("0{n}.01.2020,{n}"),
            {"where": {"date": {"from": "2020-01-07"}}},
            2,
            [7, 8],
        ),
        (PLACES, {"reduce": "mean"}, 8, [8]),
        (PLACES, {"reduce": "least"}, 8, [4]),
        (PLACES, {"reduce": "first"}, 8, [4]),
        (PLACES + "8,1,4,1\n8,2,12,3\n", {"reduce": "sum"}, 8, [16]),
        (PLACES + "9,1,4,1\n9,2,-9999,3\n", {"reduce": "sum"}, 9, [16]),
        (PLACES.replace(",q,", ",f,"), {"reduce": "sum", "derived": {"q": "f / v"}}, 8, [8]),
        (
            PLACES.replace(",q,", ",f,"),
            {"reduce": {"f": "sum", "v": "sum"}, "derived": {"q": "f / v"}},
            8,
            [4],
        ),
        ("epoch,x,y\n" + rows("{n},,5\n{n},2,"), {"derived": {"d": "y - x", "q": "2 * d"}}, 8, [6]),
        ("step,q\n" + rows("{n},4"), {"derived": {"q": "q * 3"}}, 8, [12]),
        ('{"x": [{"q": 4}], "y": [{"q": 12}, {"q": 12}]}', {"path": "x"}, 1, [4]),
    ],
)
def test_each_guess_can_be_overruled(read, text, settings, count, q):
    log = read(text, **settings)
    assert (log.iterations, values(log)["q"]) == (count, q)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (STAGES, '"step" starts again at line 14.*model.stage = 1'),
        ("step,q\n1,4\n2,-999.9\n", r"-999.9 .*model.missing = \[-999.9\]"),
        (
            "Time_Iter,Inner_Iter,q\n" + rows("{n},0,9\n{n},1,4"),
            'The last one counts.*reduce = "last"',
        ),
        ("step,q,x\n1,4,1\n2,4\n", "1 short rows, from line 3"),
        ("step,q\n1,4\n2,(4)\n", "brackets .* negative, as on line 3"),
        ("<a>\n1.5\n1.5\n</a>\n<b>\n20\n", "no counter shows whether line 6 continues"),
        ("step,t,T\n1,4,1\n2,4,1\n", "numbered: t_1, T_2"),
        ("step,durée\n1,4\n".encode("cp1252"), "read as Windows-1252: durée.*model.encoding"),
        ("step,q\n1,4\n2,4\n\nid,x\n1,2\n", "line 5, starts another table.*header_line = 5"),
    ],
)
def test_a_guess_that_changes_the_values_is_a_warning_that_names_its_key(read, text, warning):
    (given,) = read(text).warnings
    assert re.search(warning, given)


@pytest.mark.parametrize(
    "column", [[-101, -99, -97], [9990, 9999, 9980], [12, 999, 40], [-1.2345, -3, 2]]
)
def test_a_value_that_only_looks_like_a_code_is_kept(read, column):
    log = read("q\n" + "".join(f"{v}\n" for v in column))
    assert (log.metrics["q"].tolist(), log.warnings) == (column, [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"where": {"reach": 7}}, r'None of the 16 rows .*"reach" has: 1, 2.*model.where'),
        ({"where": {"river": 1}}, r'no column "river" \(it has: time, reach, q, v\)'),
        ({"where": {"reach": {"over": 1}}}, "a value, a list or a range"),
        ({"reduce": "median"}, '"mean", "sum"'),
        ({"reduce": {"q": "sum"}, "metrics": ["q", "v"]}, 'No reduction is given for "v"'),
        ({"reduce": "sum", "derived": {"x": "q / w"}}, 'no column "w" for "x"'),
        ({"derived": {"x": "q.real"}}, "derived.x"),
        ({"reduce": "sum", "stage": 2}, "has 1 stage, and not 2"),
        ({"encoding": "rot13"}, "is not a known encoding"),
    ],
)
def test_a_setting_that_does_not_fit_says_why(read, settings, message):
    with pytest.raises(InvalidInput, match=message):
        read(PLACES, **settings)


def test_one_result_is_found_by_the_name_beside_it(read):
    text = "Run of 3 May\nmean delay = 12.5 s\nqueue: 30\n"
    assert values(read(text, metrics=["mean delay", "queue"])) == {
        "mean delay": [12.5],
        "queue": [30],
    }


def test_a_table_of_places_in_each_step_is_not_cut_to_its_first_row(read):
    with pytest.raises(InvalidInput, match='a table for each step, with several rows for "Node"'):
        read(rows("Time = {n}\n  Node    Head\n     2     1.5\n     3      20\n"))


def test_an_echo_of_the_input_is_not_taken_for_a_column(read):
    with pytest.raises(InvalidInput, match=r'no numbers for "temp" \(it has: step, T1'):
        read("temp = 300\n\nstep T1\n" + rows("{n} 4"), metrics=["temp"])


def test_a_row_that_is_nearly_picked_is_named(read):
    log = read("step,site,q\n1,North.,4\n2,NORTH,4\n3,Ｎorth,4\n", where={"site": "North"})
    assert log.iterations == 2 and '"North." are not picked' in log.warnings[0]


def test_the_account_shows_the_header_the_ends_and_what_was_passed_over(read):
    assert read("A title\nstep,who,q\n1,x,4\nsaving\n2,y,5\nTotal,,9\n").account == [
        "The header is line 2. Cells are separated by commas. Skipped 1 other line above the rows.",
        'Skipped lines 4, 6, such as "saving".',
        "Columns: step, who, q.",
        "Ignored, because they hold text: who.",
        "First row, line 3: step = 1, who = x, q = 4",
        "Last row, line 5: step = 2, who = y, q = 5",
        '"step" counts the iterations; model.iteration_column changes that.',
    ]


def test_a_header_line_that_leaves_a_column_unnamed_takes_the_line_below_it_too(read):
    text = (
        "                             Flow     Depth\n"
        "  Date        Time            LPS    meters\n"
        "  -----------------------------------------\n"
        + rows("   06/14/2024 21:0{n}:00      1.500    20.000")
        + "\n  ************************\n  Link Time Series Results\n"
    )
    log = read(text, header_line=1)
    assert values(log) == {"Flow LPS": [1.5], "Depth meters": [20]}
    assert (
        len(log.metrics["Flow LPS"]) == 8
        and "Columns: Date, Time, Flow LPS, Depth meters." in log.account
    )
