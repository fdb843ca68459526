"""Writing a site's file from what its host shows."""

import json
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.spec.site import SiteSpec
from calibrant.spec.validation import suggest
from calibrant_workers.launcher import Launcher

Ask = Callable[[str], str]  # a script's output on the host, or nothing if it fails

_IN_A_POD = '[ -n "${KUBERNETES_SERVICE_HOST-}" ]'
# In the order of preference: Slurm and others offer a qsub too. A kubectl outside a cluster proves
# nothing, since many desktops have one.
_SIGNS = {
    "slurm": "command -v sbatch",
    "grid_engine": "command -v qsub && command -v qconf",
    "lsf": "command -v bsub",
    "htcondor": "command -v condor_submit",
    "pbs": "command -v qsub",
    "kubernetes": f"{_IN_A_POD} && command -v kubectl",
}
KINDS = (*_SIGNS, "none")
TO_FILL_IN = "FILL IN"
_LOGIN_SHELL = 'host_setup = [":"]  # uses a login shell, which has the scheduler on its PATH'


def site_file(
    home: Path, host: str | None, ssh_options: Sequence[str], folder: str | None, kind: str | None
) -> tuple[str, str]:
    """The kind of scheduler, and the text of the file."""
    if kind not in (*KINDS, None):
        raise InvalidInput(f"--scheduler: {kind!r} is not known. {suggest(str(kind), KINDS)}")
    keys: dict[str, object] = {"host": host, "ssh_options": list(ssh_options), "folder": folder}
    keys = {key: value for key, value in keys.items() if value}
    SiteSpec.parse({"folder": "/."} | keys if host else keys)
    # It looks from the root folder, so as to make nothing on the host.
    reach = keys | {"folder": "/."} if host else keys
    plain, login = (_asker(reach | more, home) for more in ({}, {"host_setup": [":"]}))
    ask, found = plain, _scheduler(plain, kind)
    if not found and kind != "none" and plain("command -v bash"):
        found = _scheduler(login, kind)
        ask = login if found else plain
    kind = kind or found or "none"
    if host and not folder:
        keys["folder"] = ask('printf %s "${SCRATCH:-$HOME}"').rstrip("/") + "/calibrant-runs"
    lines = [f"{key} = {_toml(value)}" for key, value in keys.items()]
    lines += [_LOGIN_SHELL] * (ask is login)
    if kind != "none":
        lines.insert(0, f"# The nodes must see {keys.get('folder', home)}.")
    lines.append('# setup = ["module load gcc"]  # runs before the model')
    return kind, "\n".join([*lines, *_table(kind, ask, str(keys.get("folder", home)))]) + "\n"


def recipe(kind: str) -> str:
    return (files(__package__) / "recipes" / f"{kind}.toml").read_text()


def _asker(keys: dict[str, object], home: Path) -> Ask:
    scheduler = Launcher(SiteSpec.parse(keys), home, 0).scheduler
    return lambda script: done.output if (done := scheduler.attempt(script)).code == 0 else ""


def _scheduler(ask: Ask, wanted: str | None) -> str | None:
    signs = _SIGNS | {"kubernetes": "command -v kubectl"} if wanted else _SIGNS
    tests = (f"if {{ {sign}; }} >/dev/null; then echo {kind}; fi" for kind, sign in signs.items())
    return next((kind for kind in ask("\n".join(tests)).split() if wanted in (kind, None)), None)


def _table(kind: str, ask: Ask, folder: str) -> Iterator[str]:
    if kind == "none":
        cores = ask("getconf _NPROCESSORS_ONLN").strip() or "1"
        yield f"capacity = {cores}  # batches at once: one for each core"
        return
    yield "# capacity = 40  # batches that may be queued or running at once\n"
    if kind == "slurm":
        yield from _slurm(ask)
    elif kind == "grid_engine":
        yield from _grid_engine(ask)
    elif kind == "kubernetes":
        yield from _kubernetes(ask, folder)
    else:
        yield recipe(kind).rstrip()


def _slurm(ask: Ask) -> Iterator[str]:
    rows = [line.split("|") for line in ask("sinfo -h -o '%P|%a|%l|%c|%m'").splitlines()]
    partitions = {row[0]: row[2:] for row in rows if len(row) == 5 and row[1] == "up"}
    yield "[slurm]"
    for name, (limit, cores, megabytes) in partitions.items():
        yield f"# {name.rstrip('*')}: time limit {limit}; {cores} cores and {megabytes} MB a node"
    if partitions:
        chosen = max(partitions, key=lambda name: name.endswith("*"))
        yield f"partition = {_toml(chosen.rstrip('*'))}"
    accounts = ask('sacctmgr -nP show associations user="$(id -un)" format=account').split()
    if accounts := list(dict.fromkeys(accounts)):
        default = ask('sacctmgr -nP show user "$(id -un)" format=defaultaccount').strip()
        yield f"account = {_toml(default or accounts[0])}  # yours: {', '.join(accounts)}"
    yield '# time = "14:00:00"  # for one batch\n# cpus = 8\n# memory = "16G"'


def _grid_engine(ask: Ask) -> Iterator[str]:
    yield "[grid_engine]"
    for key, option in {
        "queue": "-sql",
        "project": "-sprjl",
        "parallel_environment": "-spl",
    }.items():
        if names := ask(f"qconf {option}").split():
            yield f"# {key} = {_toml(names[0])}  # there are: {', '.join(names)}"
    yield '# slots = 8\n# time = "14:00:00"  # for one batch\n# resources = { h_vmem = "2G" }'


def _kubernetes(ask: Ask, folder: str) -> Iterator[str]:
    """Inside a pod, a Job gets that pod's own image and claims."""
    image, volumes = TO_FILL_IN, {folder: TO_FILL_IN}
    query = 'kubectl get pods -o json --field-selector=metadata.name="$(uname -n)"'
    for pod in json.loads(ask(f"{_IN_A_POD} && {query}") or "{}").get("items", ()):
        own, spec = pod["spec"]["containers"][0], pod["spec"]
        claims = {
            each["name"]: each.get("persistentVolumeClaim") for each in spec.get("volumes", ())
        }
        mounts = ((each["mountPath"], claims[each["name"]]) for each in own.get("volumeMounts", ()))
        image = own["image"]
        volumes = {path: claim["claimName"] for path, claim in mounts if claim} or volumes
    yield f"[kubernetes]\nimage = {_toml(image)}  # it must have your model, and a shell"
    pairs = ", ".join(f"{_toml(path)} = {_toml(claim)}" for path, claim in volumes.items())
    yield f"volumes = {{ {pairs} }}  # each path, and the volume claim to mount there"
    yield '# cpus = 8\n# memory = "16Gi"\n# time = "14h"  # for one batch'


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
