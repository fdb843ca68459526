"""Control files from the command line, with pyemu writing the cases and reading the results."""

import json
import sys
import warnings
from importlib.util import find_spec

import pytest
from scipy.optimize import minimize

from calibrant.config.campaign_file import read_definition
from calibrant.spec.campaign import CampaignSpec
from tests.support.cli import ForkedCommands
from tests.support.pest_case import PARAMETERS, levels, observations, write_case
from tests.support.servers import require


@pytest.fixture
def calibrant(tmp_path):
    with ForkedCommands(tmp_path) as commands:
        yield commands


@pytest.fixture
def pyemu(tmp_path, monkeypatch):
    require("pyemu", find_spec("pyemu"))
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore"):
        import pyemu

        yield pyemu


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_pyemu_writes_a_case_and_reads_back_the_same_phi(calibrant, tmp_path, pyemu, version):
    write_case(tmp_path).unlink()
    case = pyemu.Pst.from_io_files(["model.tpl"], ["model.in"], ["model.ins"], ["model.out"])
    parameters, observed = case.parameter_data, case.observation_data
    parameters.loc["size", ["parval1", "scale", "offset"]] = 1.0, 2.0, 1.0
    parameters.loc["base", ["parval1", "partrans"]] = 0.8, "tied"
    parameters["partied"] = parameters.partrans.map({"tied": "rate"})
    for name, value, weight, group in map(str.split, observations()):
        observed.loc[name, ["obsval", "weight", "obgnme"]] = float(value), float(weight), group
    observed.loc["h0", ["obsval", "weight"]] = 99.0, 0.0
    observed.loc["h1", ["obsval", "obgnme"]] = 5.0, "less_than"
    observed.loc["h2", ["obsval", "obgnme"]] = 2.3, "greater_than"
    observed.loc["h3", ["obsval", "obgnme"]] = 9.0, ">@far"
    case.add_pi_equation(["size"], "floor", rhs=-3.0, weight=5.0, obs_group="g_size")
    case.add_pi_equation(["size", "rate"], "both", rhs=0.1, weight=2.0, obs_group="prior")
    case.model_command = [f"{sys.executable} -S model.py"]
    case.control_data.noptmax = 20
    case.write("case.pst", version=version)
    assert calibrant.run("check", "case.pst").returncode == 0
    result = json.loads(calibrant.run("run", "case.pst", "--json").stdout)
    assert result["stop_reason"] == "converged"
    back = pyemu.Pst("case.pst")
    back.parrep("case.par")
    values = back.parameter_data.parval1.to_dict()
    assert values == pytest.approx(result["best"]["parameters"], rel=1e-12)
    assert values["base"] == pytest.approx(0.8 * values["rate"])
    assert back.phi == pytest.approx(result["best"]["misfit"], rel=1e-6)
    modelled = levels(values | {"size": 2 * values["size"] + 1})
    assert back.res.modelled.drop(["both", "floor"]).to_dict() == pytest.approx(modelled)

    def phi(logs):
        size, rate = 10**logs
        outputs = levels({"size": 2 * size + 1, "rate": rate, "base": 0.8 * rate})
        outputs |= {"both": sum(logs), "floor": min(logs[0], -3)}
        residuals = back.res.assign(modelled=back.res.name.map(outputs))
        back.set_res(residuals.assign(residual=residuals.measured - residuals.modelled))
        return back.phi

    least = minimize(phi, [0.2, -0.2], method="Nelder-Mead").fun
    assert result["best"]["misfit"] == pytest.approx(least, rel=0.01)


@pytest.mark.slow
def test_earlier_results_are_kept_and_every_command_takes_the_file(calibrant, tmp_path):
    write_case(folder := tmp_path / "a case", ending="++ies_num_reals(9)")
    for name in ("case.par", "case.par.bak", "case.rei", "case.res", "model.in", "model.out"):
        (folder / name).write_text(name)
    file = "a case/case.pst"
    said = calibrant.run("run", file).stderr
    assert "ies_num_reals" in said and "case.res is not from this fit" in said
    kept = {"case.par.bak1": "case.par", "case.rei.bak": "case.rei"}
    kept |= {name: name for name in ("case.par.bak", "case.res", "model.in", "model.out")}
    assert {name: (folder / name).read_text() for name in kept} == kept
    files = sorted(folder.iterdir())
    assert "already finished" in calibrant.run("run", file).stderr
    assert sorted(folder.iterdir()) == files
    assert "Converged" in calibrant.run("show", file).stdout
    assert "95% interval" in calibrant.run("explain", file).stdout
    assert "agrees" in calibrant.run("verify", file).stdout
    assert calibrant.run("model", "add", "levels", file).returncode == 0
    assert calibrant.run("submit", file).returncode == 0


@pytest.mark.slow
def test_a_model_that_gives_up_at_the_initial_values_fails_only_that_run(calibrant, tmp_path):
    write_case(tmp_path)
    model = tmp_path / "model.py"
    model.write_text(model.read_text().replace("*levels", '*levels[: 3 if p["size"] == 1 else 99]'))
    assert "the file ends" in calibrant.run("check", "case.pst").stderr
    ended = calibrant.run("run", "case.pst", "--json")
    assert "the file ends" in ended.stderr
    assert json.loads(ended.stdout)["best"]["parameters"]["size"] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("name", ["campaign.toml", "elsewhere/campaign.json"])
def test_init_writes_the_same_campaign_to_edit(calibrant, tmp_path, name):
    rows = [*observations(), 'a.b:c"d 1e-30 0 l_odd']
    equations = ["r 1 * log(size) = 0 1 regul", "p 2 * base + 1 * log(rate) = 1 1 prior"]
    parameters = ["size log factor 1 1e-9 1e9 all 2 1", *PARAMETERS[1:]]
    parts = {"mode": "regularisation", "ending": "* regularisation\n1 1.1\n++forecasts(h3)"}
    case = write_case(tmp_path / "case", parameters, rows, equations, **parts)
    assert calibrant.run("init", name, "--from-pest", "case/case.pst").returncode == 0
    written, original = (CampaignSpec.parse(read_definition(p)) for p in (tmp_path / name, case))
    assert written.to_dict() == original.to_dict()


@pytest.mark.slow
def test_groups_may_span_many_instruction_files_and_thousands_of_observations(calibrant, tmp_path):
    files, each = 40, 300
    rows = [f"h{n} {4 + 0.6 * n / 1000} 1 g{n % 3}" for n in range(files * each)]
    case = write_case(tmp_path, rows=rows, ending="++additional_ins_delimiters(;)")
    for file in range(files):
        names = range(file * each, (file + 1) * each)
        (tmp_path / f"{file}.ins").write_text("pif ~\n" + "".join(f"l1 w !H{n}!\n" for n in names))
    # The last two instruction files read one output.
    text = (tmp_path / f"{files - 1}.ins").read_text()
    (tmp_path / f"{files - 1}.ins").write_text(text.replace("l1", f"l{each + 1}", 1))
    pairs = "\n".join(f"{n}.ins {min(n, files - 2)}.out" for n in range(files))
    case.write_text(case.read_text().replace("model.ins model.out", pairs))
    (tmp_path / "model.py").write_text(
        'p = {name: float(value) for name, value in map(str.split, open("model.in"))}\n'
        f"outs = [open(f'{{n}}.out', 'w') for n in range({files - 1})]\n"
        f"for n in range({files * each}):\n"
        f"    out = outs[min(n // {each}, {files - 2})]\n"
        "    print(n, p['size'] + p['rate'] * n / 1000, sep=';', file=out)\n"
        "for out in outs: out.close()\n"
    )
    ended = calibrant.run("run", "case.pst", "--json")
    best = json.loads(ended.stdout)["best"]
    assert best, ended.stderr
    assert best["parameters"] == pytest.approx({"size": 4, "rate": 0.6, "base": 0.5}, rel=1e-4)
    assert [fit["count"] for fit in best["fit"].values()] == [4000] * 3
    assert len((tmp_path / "case.rei").read_text().splitlines()) == 4 + files * each
