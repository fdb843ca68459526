"""The tables of a site's scheduler."""

import pytest

from calibrant.errors import InvalidInput
from calibrant.spec.schedulers.commands import filled
from calibrant.spec.site import SiteSpec

COMMANDS = {"submit": "qsub -N {name} {script}", "list": "qstat", "cancel": "qdel {id}"}
POD = {"image": "lab/model"}


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ({"slurm": {}, "grid_engine": {}}, "grid_engine: cannot go with [slurm]"),
        ({"grid_engine": {"options": ["-t", "1-9"]}}, "cannot track a job submitted with -t"),
        ({"grid_engine": {"options": ["-w", "v"]}}, "cannot track a job submitted with -w"),
        ({"grid_engine": {"options": ["-A lab"]}}, "give each word separately"),
        ({"grid_engine": {"slots": 4}}, "parallel_environment: is needed"),
        ({"kubernetes": {}}, "kubernetes.image: is required"),
        ({"kubernetes": POD | {"volumes": {"runs": "/data"}}}, "a full path and then a claim"),
        ({"kubernetes": POD | {"pod": {"restartPolicy": "OnFailure"}}}, "sets restartPolicy"),
        ({"commands": COMMANDS | {"submit": "qsub {script}"}}, "must use {name}"),
        ({"commands": COMMANDS | {"submit": "qsub -N {name} '{script}'"}}, "Remove the quotes"),
        ({"commands": COMMANDS | {"submit": "qsub -N {id} {script}"}}, "cannot use {id}"),
        ({"commands": COMMANDS | {"cancel": "qdel all"}}, "ends only one job"),
        ({"commands": COMMANDS | {"queued": ["H"], "ended": ["H"]}}, "only one list"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(site, words):
    with pytest.raises(InvalidInput) as refusal:
        SiteSpec.parse(site)
    assert words in str(refusal.value)


def test_placeholders_are_quoted_and_the_shells_own_braces_are_kept():
    command = filled("go ${name} {script} | awk '{print}'", script="it's here")
    assert command == """go ${name} 'it'"'"'s here' | awk '{print}'"""
