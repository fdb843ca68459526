"""Plays a Kubernetes node: it runs each pod's command as a process, and reports as a kubelet does.

There is no container, so a pod sees all of this machine's files.
"""

import os
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress

import httpx2

from tests.support.schedulers.cluster import NODE

_MERGE = {"Content-Type": "application/strategic-merge-patch+json"}


class Kubelet:
    def __init__(self, api):
        self.api, self.stopping, self.processes = api, threading.Event(), {}
        self.reset()
        room = {"cpu": "64", "memory": "256Gi", "pods": "1000"}
        node = {"metadata": {"name": NODE}, "status": {"capacity": room, "allocatable": room}}
        api.post("/nodes", json=node).raise_for_status()

    def reset(self):
        self.is_cut_off = False  # its pods run on, but it neither hears nor reports
        self.reason = "Error"  # for a container that fails

    def serve(self):
        while not self.stopping.wait(0.1):
            with suppress(httpx2.HTTPError):
                for pod in [] if self.is_cut_off else self._pods():
                    self._follow(pod)
        for process, *_ in self.processes.values():
            _kill(process)

    def _pods(self):
        which = {"fieldSelector": f"spec.nodeName={NODE}"}
        return self.api.get("/pods", params=which).raise_for_status().json()["items"]

    def _follow(self, pod):
        about, phase = pod["metadata"], pod["status"]["phase"]
        path = f"/namespaces/{about['namespace']}/pods/{about['name']}"
        is_deleted = "deletionTimestamp" in about
        if about["uid"] not in self.processes:
            if is_deleted:
                self.api.delete(path, params={"gracePeriodSeconds": 0})
            elif phase == "Pending":
                self._start(pod, path)
            return
        process, errors, began = self.processes[about["uid"]]
        is_late = time.monotonic() - began > pod["spec"].get("activeDeadlineSeconds", 1e9)
        if process.poll() is None:
            if (is_deleted or is_late) and not hasattr(process, "was_told"):
                process.was_told = True
                process.terminate()
            return
        _kill(process)
        errors.seek(0)
        code = process.returncode if process.returncode >= 0 else 128 - process.returncode
        ended = {"exitCode": code, "reason": self.reason if code else "Completed"}
        ended |= {"message": errors.read().decode()}
        late = {"reason": "DeadlineExceeded"} if is_late else {}
        self._report(pod, path, "Failed" if code else "Succeeded", {"terminated": ended}, **late)
        errors.close()
        del self.processes[about["uid"]]

    def _start(self, pod, path):
        (container,) = pod["spec"]["containers"]
        if container["image"] == "absent":
            waiting = {"reason": "ImagePullBackOff", "message": 'Back-off pulling image "absent"'}
            self._report(pod, path, "Pending", {"waiting": waiting})
            return
        self._report(pod, path, "Running", {"running": {}})
        variables = {each["name"]: each["value"] for each in container.get("env", ())}
        process = subprocess.Popen(
            [word.replace("$$", "$") for word in container["command"]],
            env={"PATH": os.defpath} | variables,
            cwd="/",
            stdin=subprocess.DEVNULL,
            stderr=(errors := tempfile.TemporaryFile()),  # noqa: SIM115
            start_new_session=True,
        )
        self.processes[pod["metadata"]["uid"]] = process, errors, time.monotonic()

    def _report(self, pod, path, phase, state, **more):
        states = dict.fromkeys(("waiting", "running", "terminated")) | state
        container = {"name": "model", "image": pod["spec"]["containers"][0]["image"]}
        container |= {"imageID": "", "ready": False, "restartCount": 0, "state": states}
        status = {"phase": phase, "containerStatuses": [container], **more}
        self.api.patch(f"{path}/status", json={"status": status}, headers=_MERGE).raise_for_status()


def _kill(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
