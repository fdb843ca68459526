"""A control file becomes a campaign with the same Φ, or is refused with the line at fault."""

import math
import subprocess

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

from calibrant import InvalidInput
from calibrant.config.campaign_file import read_definition
from calibrant.model_io.definition_checks import check_definition
from calibrant.model_io.run_folder import lay_out
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.placeholders import fill
from tests.support.pest_case import PARAMETERS, fitted, levels, observations, write_case

SIZE, RATE, BASE = PARAMETERS
PRIORS = ["p1 1.0 * log(size) - 2.0 * log(rate) = 0.9 30 prior", "p2 2 * base = 1.2 3 prior"]


def notes_of(path):
    notes = []
    read_definition(path, notes.append)
    return " ".join(notes)


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return path


def misses(p, rows=None):
    fields = (row.split() for row in rows or observations())
    return [float(weight) * (levels(p)[name] - float(value)) for name, value, weight, _ in fields]


def least(residuals):
    """Of size and rate, and Φ there."""
    found = least_squares(
        lambda x: residuals({"size": x[0], "rate": x[1], "base": 0.5}), [3, 0.5], gtol=None
    )
    return found.x, 2 * found.cost


def assert_is_least(calibration, residuals):
    best, (_, phi) = calibration.best(), least(residuals)
    assert calibration.stop_reason == "converged"
    assert best.misfit / np.sum(np.square(residuals(best.parameters))) == pytest.approx(1)
    assert best.misfit == pytest.approx(phi, rel=0.01, abs=0)


def test_prior_information_adds_to_phi(tmp_path):
    def residuals(p):
        prior = math.log10(p["size"]) - 2 * math.log10(p["rate"]) - 0.9
        return [*misses(p), 30 * prior, 3 * (2 * 0.5 - 1.2)]

    assert_is_least(fitted(write_case(tmp_path, equations=PRIORS)), residuals)


def test_weights_count_only_in_proportion_and_the_intervals_are_those_of_the_residuals(tmp_path):
    found = []
    for factor in (1e-6, 1, 1e6):
        fields = map(str.split, observations())
        rows = [f"{name} {value} {factor * int(w)} {group}" for name, value, w, group in fields]
        calibration = fitted(write_case(tmp_path, rows=rows))
        assert_is_least(calibration, lambda p, rows=rows: np.array(misses(p, rows)))
        found.append(calibration.best().intervals["rate"])
    exact = least_squares(lambda x: misses({"size": x[0], "rate": x[1], "base": 0.5}), [3, 0.5])
    sd = np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac)[1, 1] * 2 * exact.cost / 10)
    # Student's t has 2.228 at 10 degrees of freedom.
    assert np.ptp(found, axis=1) == pytest.approx(2 * 2.228 * sd, rel=0.2)


def test_an_observation_of_no_weight_is_reported_and_adds_nothing(tmp_path):
    rows = ["h0 1e6 0 early", "h1 -9999 0.0 unused", *observations()[2:]]
    calibration = fitted(write_case(tmp_path, rows=rows, ending="++forecasts(H1)"))
    assert_is_least(calibration, lambda p: misses(p, rows))
    best = calibration.best()
    assert (best.fit["unused"].count, best.fit["unused"].validation.count) == (0, 1)
    assert best.forecasts["h1"].low < levels(best.parameters)["h1"] < best.forecasts["h1"].high
    assert b"unused,h1,-9999.0," in calibration.export("residuals.csv")
    assert "unused is not fitted" in calibration.report()
    calibration.verify()


def test_an_inequality_counts_only_on_its_wrong_side(tmp_path):
    rows = ["h0 3 9 less_peak", "h1 1 9 G_floor", "h2 9 9 l_far", *observations()[3:]]
    equations = ["p1 1 * log(rate) = -0.1 50 greater_rate", "p2 1 * log(size) = 5 50 less_size"]

    def residuals(p):
        high, low, far, *rest = misses(p, rows)
        prior = 50 * min(math.log10(p["rate"]) + 0.1, 0)
        return [max(high, 0), min(low, 0), max(far, 0), *rest, prior]

    assert_is_least(fitted(path := write_case(tmp_path, rows=rows, equations=equations)), residuals)
    assert "inequalities by their names: less_peak, g_floor" in notes_of(path)


@pytest.mark.parametrize("limit", [0.05, 3])
def test_regularisation_gives_the_most_regular_fit_whose_phi_is_the_limit(tmp_path, limit):
    equations = ["r1 1 * log(size) = 0 1 regul_a", "r2 1 * log(rate) = 0 2 regul_a"]
    ending = f"* regularization\n{limit} {1.02 * limit} 0.1\n1 1e-10 1e10\n1.3 0.01 1"
    path = write_case(tmp_path, equations=equations, mode="regularization", ending=ending)

    def fit_at(factor):
        prior = factor * np.array([1, 2])
        size, rate = least(lambda p: [*misses(p), *prior * np.log10([p["size"], p["rate"]])])[0]
        return {"size": size, "rate": rate, "base": 0.5}

    exact = fit_at(brentq(lambda f: np.sum(np.square(misses(fit_at(f)))) - limit, 0.01, 30))
    best = fitted(path).best()
    assert 0.85 * limit < best.misfit <= 1.02 * limit
    assert best.parameters == pytest.approx(exact, rel=0.03)
    assert "PHIMLIM" in notes_of(path)


def test_a_limit_that_no_fit_reaches_gives_the_best_fit_and_a_warning(tmp_path):
    ending = "* regularisation\n1e-10 1.05e-10 0.1"
    equations = ["r1 1 * log(size) = 0 1 regul"]
    calibration = fitted(write_case(tmp_path, equations=equations, mode="regul", ending=ending))
    assert calibration.best().misfit == pytest.approx(least(misses)[1], rel=0.02)
    assert "not_regularised" in [each.kind for each in calibration.explain().trust.warnings]


def test_bounds_far_beyond_any_likely_value_do_not_spoil_the_fit(tmp_path):
    rows = ["size none relative 1 -1e10 1e10 all 1 0", "rate log factor 1 1e-10 1e10 all 1 0", BASE]
    calibration = fitted(write_case(tmp_path, rows))
    assert_is_least(calibration, misses)
    assert calibration.batches < 30


def test_the_model_gets_tied_and_fixed_values_each_with_its_own_scale_and_offset(tmp_path):
    rows = [
        "SIZE log factor 2.0 0.01 100 all -3 10 1",
        "rate tied factor 5.0D-1 0.4 0.6 all 2 1",
        "base fixed factor 1500 0 1 all 1.0 0.0",
        "Rate size",
    ]
    path = write_case(tmp_path, rows, equations=["p 1 * log(rate) - 1 * rate + 1 * base = 2 1 g"])
    spec = CampaignSpec.parse(read_definition(path))
    assert not check_definition(spec)
    lay_out(spec.model, tmp_path / "../run", spec.typed({"size": 8}), True, tmp_path / "home")
    written = (tmp_path / "../run/model.in").read_text().split()
    assert written == ["SIZE", "-14.0", "rate", "5.0", "base", "1500.0"]
    assert spec.as_floats({"size": 8}) == {"size": 8, "rate": 2, "base": 1500}
    equation = spec.prior_information["p"]
    assert (equation.log10, equation.linear) == ({"size": 1}, {"size": -0.25})
    assert equation.value == pytest.approx(2 - 1500 - math.log10(0.25))
    assert spec.parameters["size"].bounds == (0.01, 100)
    bounded = read_definition(write_case(tmp_path, rows, ending="++enforce_tied_bounds(True)"))
    assert [bounded["parameters"]["size"][end] for end in ("low", "high")] == [1.6, 2.4]


def test_names_are_never_taken_for_numbers_or_dates(tmp_path):
    names = ["1", "01", "1e0", "01/02/2019", "2019-02-01", "oname:h_time:1.0", "a/b", "a//b"]
    rows = [f"{name} {n} 1 all" for n, name in enumerate(names)]
    outputs = CampaignSpec.parse(read_definition(write_case(tmp_path, rows=rows))).outputs
    (row,) = outputs.table([{"all": {name.upper(): n for n, name in enumerate(names)}}])
    assert row.tolist() == outputs.series["all"].observed.tolist()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace(" ", "\t").replace("\t-S\t", " -S "),
        lambda text: "\ufeff# by hand\n" + text.replace("\n", "  # a remark\n\n"),
        lambda text: text.replace("* model input/output", "*  Model Input / Output"),
        lambda text: text.replace("model.tpl model.in", '".\\MODEL.TPL" .\\model.in'),
        lambda text: text.replace("* model input/output", "* model input").replace(
            "model.ins", "* model output\nmodel.ins"
        ),
        lambda text: text.replace("- 2.0 * log(rate)", "\n& -2.0D0*LOG( Rate )\n&"),
        lambda text: text.replace("3 12 1 2 3", "9 99 1 0 1"),
        lambda text: text + "++# tie_by_group(true)\n++tie_by_group(false) lambdas(1, 2)\n\x1a\n",
    ],
)
def test_the_same_case_written_otherwise_is_the_same_campaign(tmp_path, change):
    expected = read_definition(path := write_case(tmp_path, equations=PRIORS))
    path.write_bytes(change(path.read_text()).encode())
    assert read_definition(path) == expected


def test_version_2_is_the_same_campaign(tmp_path):
    expected = read_definition(path := write_case(tmp_path, equations=PRIORS))
    command = path.read_text().split("* model command line\n")[1].split("\n")[0]
    rows = [row.split() for row in observations()]
    files = {
        "case.pst": "pcf version=2\n* control data keyword\nNOPTMAX 30\nies_num_reals 50\n"
        "* parameter data external\nTables\\PAR.csv missing_value -\n"
        "* observation data external\nearly.txt sep w\nlate.csv sep=;\n"
        f"* model command line\n{command}\n* model input external\nin.csv\n"
        "* model output\nmodel.ins model.out\n* prior information external\nprior.csv\n",
        "tables/par.csv": 'note,upper_bound,lower_bound,value,transform,name,scale\n"a, b",100,'
        "0.01,1,LOG,SIZE,-\n,10,0.01,1,log,rate,1\n,,,0.5,fixed,base,\n",
        "early.txt": "\n".join(["obsnme obsval weight obgnme", *observations()[:6]]),
        "late.csv": "\n".join(map(";".join, [["name", "value", "weight", "group"], *rows[6:]])),
        "in.csv": "model_file,pest_file\nmodel.in,model.tpl\n",
        "prior.csv": "pilbl,equation,weight,obgnme\n"
        "p1,1.0 * log(size) - 2.0 * log(rate) = 0.9,30,prior\np2,2 * base = 1.2,3,prior\n",
    }
    (tmp_path / "tables").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert read_definition(path) == expected
    assert "the option ies_num_reals" in notes_of(path)
    assert read_definition(edited(path, " sep=;", "")) == expected
    with pytest.raises(InvalidInput, match=r'early.txt, line 1: .* no column obsnme .* "sep w"'):
        read_definition(edited(path, " sep w", ""))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pcf", "ptf ~", 'line 1: a PEST control file begins with "pcf"'),
        ("estimation", "prediction", 'line 3: the mode is "prediction"'),
        ("* prior information", "* prior informaton", 'Did you mean "prior information"'),
        ("* prior information", "++tie_by_group(true)\n* prior information", "ties each group"),
        ("* prior information", "++parcov(prior.cov)\n* prior information", "prior covariance"),
        ("* prior information", "++mou_objectives(h1)\n* prior information", "an optimisation"),
        ("\nlate\n", "\nlate late.cov\n", "covariance file late.cov is not supported"),
        ("1 1 single", "2 1 single", "NTPLFLE is 2"),
        (SIZE, "size log factor 1,0 0.01 100 all 1 0", 'line 14: PARVAL1 is "1,0".* a point'),
        (SIZE, "size log factor 1.0 0.01 100 all", "line 14: there are 7 fields"),
        (BASE, "base log factor 1.0 0 100 all 1 0", "its bounds must be above 0"),
        (BASE, "base none factor 200 0 100 all 1 0", "must lie between 0 and 100"),
        (SIZE, "size ln factor 1.0 0.01 100 all 1 0", 'no transform "ln"'),
        (SIZE, "size tied factor 1.0 0.01 100 all 1 0", "tied to nothing"),
        (SIZE, "size tied factor 1 0.01 100 all 1 0\nsize base", "must be an adjustable"),
        (RATE, f"{RATE}\n{RATE.upper()}", 'the parameter "rate" is on line 15 too'),
        (" 1 early", " 000 1 early", "there are 5 fields"),
        (" 1 early", " -1 early", "must be 0 or more"),
        (SIZE, "size none factor 1 0 100 all 1 0", '"size" may be 0 or less'),
        ("h1 ", "h99 ", "no instruction file reads h99"),
        ("model.ins", "other.ins", "there is no file other.ins"),
        ("model.tpl", "model.ins", "listed as a template"),
        ("model.out", "C:\\runs\\model.out", "not in or beside the control file's folder"),
        ("log(rate)", "log(rat)", 'Did you mean "rate"'),
        ("- 2.0 * log(rate)", "- log(rate)", "is not a term"),
        ("= 0.9 30 prior", "= 0.9 prior", "ends with its value, weight and group"),
    ],
)
def test_a_fault_or_another_problem_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InvalidInput, match=rf"(?=.*case.pst, line \d+).*{message}"):
        read_definition(edited(write_case(tmp_path, equations=PRIORS), old, new))


def test_what_is_ignored_is_said(tmp_path):
    ending = "* singular value decomposition\n1\n* regularisation\n1 2\n++ies_num_reals(9)"
    path = write_case(tmp_path, iterations=0, counts="3 99 1 0 2", ending=ending)
    notes = notes_of(edited(path, f"{observations()[-1]}\n", ""))
    said = "singular value decomposition and regularisation", "ies_num_reals", "NOPTMAX is 0"
    assert all(words in notes for words in (*said, "NOBS is 99", "so ignored: h11"))


def output_of(path, run):
    spec = CampaignSpec.parse(read_definition(path))
    values = spec.typed(spec.space.first_vector())
    lay_out(spec.model, run, values, True, run / "home")
    words = [fill(word, values) for word in spec.model.command]
    return subprocess.run(words, cwd=run, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("BIN\\Solver.exe data\\DECK.txt bin", "solver data/deck.txt bin\n"),
        ('"bin\\solver a"', "solver a\n"),
        ("go.sh > out\\log.txt\ncat OUT\\log.txt", "go\n"),
        ("cd data && echo first\nls go.sh", "first\ngo.sh\n"),
        ("false\necho second", ""),
        ("""awk 'BEGIN { printf "a\\tb #c" }' # a remark""", "a\tb #c"),
        ("cat ..\\outside.txt", "outside"),
    ],
)
def test_command_lines_from_windows_run_here(tmp_path, command, printed):
    path = write_case(folder := tmp_path / "a case", command=command)
    files = {"bin/solver": '#!/bin/sh\necho solver "$@"', "go.sh": "echo go"}
    for name, text in (files | {"data/deck.txt": "", "out/log.txt": ""}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    (folder / "bin/solver").chmod(0o755)
    (tmp_path / "outside.txt").write_text("outside")
    assert output_of(path, tmp_path / "runs/1") == printed


def test_command_lines_that_dercom_chooses_among_are_not_all_run(tmp_path):
    path = write_case(tmp_path / "case", [f"{SIZE} 1", f"{RATE} 2"], command="echo a\necho b")
    assert output_of(path, tmp_path / "run") == "a\n"


def test_a_model_beside_the_case_is_copied_with_it(tmp_path):
    path = write_case(tmp_path / "work/pest", command="cat ..\\model\\deck ..\\Model\\model.in")
    for name in ("model", "unrelated"):
        (tmp_path / "work" / name).mkdir()
    (tmp_path / "work/model/deck").write_text("deck ")
    edited(path, "model.tpl model.in", "model.tpl ..\\MODEL\\model.in")
    assert output_of(path, tmp_path / "run").split()[:3] == ["deck", "size", "1.0"]
    assert not (tmp_path / "work/model/model.in").exists()
    assert not (tmp_path / "run/unrelated").exists()


def test_more_groups_than_a_campaign_has_targets_keep_their_sides(tmp_path):
    rows = [f"h{n} 1 1 {'less' * (n % 2)}g{n}" for n in range(500)]
    targets = CampaignSpec.parse(read_definition(write_case(tmp_path, rows=rows))).targets
    sides = {key: each.bound for each in targets.values() for key in each.observed}
    assert sides == {f"h{n}": "at_most" if n % 2 else None for n in range(500)}
