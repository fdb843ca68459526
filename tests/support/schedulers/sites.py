"""The keys of a site for each scheduler, given the test's folder."""

import tomllib

from calibrant_workers.site_init import recipe

SLURM_BY_COMMANDS = {
    "submit": "sbatch --job-name={name} --no-requeue {script}",
    "list": "squeue --me --noheader --format='%j %i %T'",
    "cancel": "scancel {id}",
    "queued": ["PENDING"],
}
SITES = {
    "slurm": lambda _: {"slurm": {}},
    "grid_engine": lambda _: {"grid_engine": {}},
    "kubernetes": lambda folder: {"kubernetes": {"image": "any", "volumes": {str(folder): "runs"}}},
    "commands for slurm": lambda _: {"commands": SLURM_BY_COMMANDS},
    "commands for htcondor": lambda _: tomllib.loads(recipe("htcondor")),
}
