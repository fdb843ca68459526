"""Kubernetes Jobs, through kubectl. The cluster itself refuses a second Job of the same name."""

import json
import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any
from uuid import uuid4

from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.spec.schedulers.kubernetes import Kubernetes
from calibrant_workers.hosts import CommandResult, Refused, SiteError, Unreachable
from calibrant_workers.job_script import Record
from calibrant_workers.schedulers import CheckStep, Scheduler
from calibrant_workers.schedulers.names import PREFIX, by_attempt

_Object = dict[str, Any]

_LABEL = "calibrant-attempt"
_MOST_NAMES = 200  # in one selector
_KEPT_SECONDS = 3600  # after its end, a Job only tells why it was lost
_PASSING = re.compile(
    r"exceeded quota|connect|timed? ?out|deadline|too many requests|unable to handle|EOF"
    r"|internal ?error|ServiceUnavailable|try again",
    re.IGNORECASE,
)
_HOPELESS = re.compile(
    r"forbidden|invalid|not found|BadRequest|denied|unauthorized|logged in|unknown field"
    r"|does not exist|no such file",
    re.IGNORECASE,
)


class KubernetesScheduler(Scheduler):
    tools = ("kubectl",)
    kills_outright = False  # and a pod's processes all end with it

    @property
    def _settings(self) -> Kubernetes:
        assert self.site.kubernetes is not None
        return self.site.kubernetes

    def submit(self, job: Job) -> str:
        self._create(job.name, job.there(job.folder))
        return PREFIX + job.name

    def check(self) -> Iterator[CheckStep]:
        self._create(uuid4().hex, self.host.run("pwd").strip("\n"), "--dry-run=server")
        yield "ok", "Kubernetes accepts the Job."
        for right in ("list jobs", "delete jobs", "list pods"):
            if self.attempt(self._kubectl("auth", "can-i", *right.split())).code != 0:
                raise Refused(f"This account may not {right} in the namespace. Give it that right.")
        listed = self.attempt(self._kubectl("get", "persistentvolumeclaims", "--output=name"))
        claims = [name.partition("/")[2] for name in listed.output.split()]
        for claim in self._settings.volumes.values():
            if listed.code == 0 and claim not in claims:
                others = ", ".join(claims) or "none"
                raise Refused(f'The namespace has no claim "{claim}". It has: {others}.')
        yield "ok", "This account may follow and delete Jobs."

    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        which = _selector(jobs) if len(jobs) <= _MOST_NAMES else f"--selector={_LABEL}"
        items = self._get("jobs,pods", which)
        names = [PREFIX + each["metadata"]["labels"][_LABEL] for each in items]
        pairs = list(zip(names, items, strict=True))
        pods = {name: each for name, each in pairs if each["kind"] == "Pod"}
        found = [(name, _of_pod(name, each)) for name, each in pairs if each["kind"] == "Pod"]
        if bare := {name: each for name, each in pairs if name not in pods}:
            refusals = self._refused_pods()
            found += [(name, _of_job(name, job, refusals.get(name))) for name, job in bare.items()]
        return by_attempt(found)

    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        return {}

    def end(self, jobs: Sequence[Job]) -> None:
        for start in range(0, len(jobs), _MOST_NAMES):
            which = _selector(jobs[start : start + _MOST_NAMES])
            # A pod on a node that has died is never seen to end.
            self.run(self._kubectl("delete", "jobs", which, "--wait=false", "--ignore-not-found"))

    def _create(self, name: str, folder: str, *options: str) -> None:
        manifest = _manifest(self._settings, name, folder, self._owner)
        create = self._kubectl("create", "--filename=-", "--validate=strict", *options)
        done = self.attempt(f"printf %s {shlex.quote(json.dumps(manifest))} | {create}")
        if done.code != 0 and "AlreadyExists" not in done.errors:
            raise _error(done)

    def _get(self, *what: str) -> list[_Object]:
        text = self.run(self._kubectl("get", *what, "--output=json"))
        try:
            return list(json.loads(text)["items"])
        except (ValueError, KeyError):
            raise Unreachable(f"kubectl gave no list, but {text[:200]!r}.") from None

    def _refused_pods(self) -> dict[str, str]:
        """Only an event says that a quota or a policy keeps a Job from making its pod."""
        try:
            events = self._get("events", "--field-selector=reason=FailedCreate")
        except Unreachable:
            return {}
        return {each["involvedObject"].get("name"): each.get("message", "") for each in events}

    def _kubectl(self, *arguments: str) -> str:
        given = self._settings.model_dump(include={"kubeconfig", "context", "namespace"})
        options = (f"--{key}={value}" for key, value in given.items() if value)
        return shlex.join(["kubectl", *options, *arguments])

    @cached_property
    def _owner(self) -> list[int]:
        """The user and the group of the run's files, which the pod must be able to write."""
        return [int(number) for number in self.host.run("id -u; id -g").split()]


def _selector(jobs: Sequence[Job]) -> str:
    return f"--selector={_LABEL} in ({','.join(job.name for job in jobs)})"


def _error(done: CommandResult) -> SiteError:
    # By the last line: kubectl first reports each of its own tries.
    last = done.errors.strip().rpartition("\n")[2]
    if _PASSING.search(last) and not re.search("is invalid|BadRequest", done.errors):
        return Unreachable(done.error_text)
    return (Refused if _HOPELESS.search(done.errors) else SiteError)(done.error_text)


def _manifest(settings: Kubernetes, name: str, folder: str, owner: Sequence[int]) -> _Object:
    claims = {claim: f"claim-{n}" for n, claim in enumerate(settings.volumes.values())}
    needs = {"cpu": settings.cpus, "memory": settings.memory}
    limits = {"memory": settings.memory, "nvidia.com/gpu": settings.gpus}
    own_container = {
        "name": "model",
        "image": settings.image,
        # Kubernetes replaces $(NAME) in a command, and $$ with $.
        "command": ["/bin/sh", f"{folder}/job.sh".replace("$", "$$")],
        "resources": {"requests": _given(needs), "limits": _given(limits)},
        "volumeMounts": [{"name": claims[c], "mountPath": p} for p, c in settings.volumes.items()],
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }
    container = _merged(own_container, settings.container)
    if not any(PurePosixPath(folder).is_relative_to(m) for m in _mounted_paths(container)):
        raise Refused(
            f"No volume of the pod holds {folder}. Give kubernetes.volumes the claim that does, "
            "at the same path."
        )
    user = {"runAsUser": owner[0], "runAsGroup": owner[1], "runAsNonRoot": owner[0] != 0}
    pod = {
        "restartPolicy": "Never",
        "containers": [container],
        "volumes": [
            {"name": volume, "persistentVolumeClaim": {"claimName": claim}}
            for claim, volume in claims.items()
        ],
        "securityContext": user | {"seccompProfile": {"type": "RuntimeDefault"}},
        # The pod's deadline, unlike the Job's, leaves out the time in the queue.
        **_given({"activeDeadlineSeconds": math.ceil(settings.time or 0)}),
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
    }
    labels = settings.labels | {"app.kubernetes.io/managed-by": "calibrant", _LABEL: name}
    # Or an autoscaler would end a run in order to save a node.
    keep = {
        "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
        "karpenter.sh/do-not-disrupt": "true",
    }
    template = {
        "metadata": {"labels": labels, "annotations": keep},
        "spec": _merged(pod, settings.pod),
    }
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": {"name": PREFIX + name, "labels": labels},
        "spec": {"backoffLimit": 0, "ttlSecondsAfterFinished": _KEPT_SECONDS, "template": template},
    }


def _mounted_paths(container: _Object) -> list[str]:
    mounts = container["volumeMounts"] if isinstance(container["volumeMounts"], list) else []
    return [str(each.get("mountPath")) for each in mounts if isinstance(each, dict)]


def _given(values: Mapping[str, object]) -> _Object:
    return {key: value for key, value in values.items() if value}


def _merged(own: Any, theirs: Any) -> Any:
    """Tables are merged, and lists are joined."""
    if isinstance(own, dict) and isinstance(theirs, dict):
        return own | {key: _merged(own.get(key), value) for key, value in theirs.items()}
    return [*own, *theirs] if isinstance(own, list) and isinstance(theirs, list) else theirs


def _of_job(name: str, job: _Object, refusal: str | None) -> JobStatus:
    """For a Job that has no pod."""
    status = job.get("status", {})
    if status.get("failed") or status.get("succeeded"):
        return JobStatus("missing", name, "lost its pod, which was evicted or deleted")
    waits = "its Job is suspended" if job["spec"].get("suspend") else "it has no pod yet"
    return JobStatus("queued", name, refusal or waits)


def _of_pod(name: str, pod: _Object) -> JobStatus:
    status = pod.get("status", {})
    own = (each for each in status.get("containerStatuses", ()) if each["name"] == "model")
    state: _Object = next((each.get("state", {}) for each in own), {})
    conditions = {each["type"]: each for each in status.get("conditions", ())}
    if loss := _loss(status, state.get("terminated", {}), conditions):
        return JobStatus("ended", name, loss=loss)
    if "terminated" in state or status.get("phase") in ("Succeeded", "Failed", "Unknown"):
        # Its exit record may be late, or its node out of reach while the model runs on.
        return JobStatus("missing", name, "left no exit code, though its pod has ended")
    if "deletionTimestamp" in pod["metadata"]:
        return JobStatus("missing", name, "lost its pod, which was evicted or deleted")
    if status.get("phase") == "Running":
        return JobStatus("running", name)
    why = state.get("waiting") or conditions.get("PodScheduled", {})
    words = ": ".join(why[key] for key in ("reason", "message") if why.get(key))
    return JobStatus("queued", name, words or "its pod is pending")


def _loss(status: _Object, ended: _Object, conditions: Mapping[str, _Object]) -> Loss | None:
    """Only what the pod's own node has reported proves that the model has stopped."""
    if status.get("reason") == "DeadlineExceeded":
        return Loss("site_time", "reached its pod's time limit")
    if ended.get("reason") == "OOMKilled":
        return Loss("killed", "was killed by Kubernetes for using too much memory")
    if status.get("phase") == "Failed" and status.get("reason") not in (None, "NodeLost"):
        return Loss("machine", f"lost its pod ({status['reason']}: {status.get('message')})")
    if not ended.get("exitCode") or ended.get("reason") == "ContainerStatusUnknown":
        return None
    if (disruption := conditions.get("DisruptionTarget", {})).get("status") == "True":
        return Loss("machine", f"lost its pod ({disruption.get('reason')})")
    words = " ".join(ended.get("message", "").split())[-300:] or f"exit code {ended['exitCode']}"
    return Loss("machine", f"lost its container ({words})")
