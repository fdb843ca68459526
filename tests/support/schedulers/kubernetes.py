"""A private Kubernetes control plane on loopback ports, with its real scheduler and controllers."""

import json
import secrets
import ssl
import threading

import httpx2

from tests.support.schedulers.cluster import Cluster
from tests.support.schedulers.kubelet import Kubelet
from tests.support.servers import free_port, wait_for

_CONTROLLERS = "job,garbagecollector,serviceaccount,persistentvolume-binder,resourcequota"


class Kubernetes(Cluster):
    package = "kubernetes"
    clients = ("kubectl",)
    kubelet = None

    def start(self):
        self.programs, self.port = self.unpacked / "bin", free_port()
        self.token, self.kubeconfig = secrets.token_hex(), self.folder / "kubeconfig"
        self.variables = {"KUBECONFIG": self.kubeconfig, "KUBECACHEDIR": self.folder / "cache"}
        self.write_kubeconfig(self.kubeconfig, self.token)
        self.write_clients(self.programs)
        self._start_etcd()
        (self.folder / "tokens.csv").write_text(f"{self.token},admin,1,system:masters\n")
        self.run("openssl", "genrsa", "-out", "accounts.key", "2048")
        self.start_controller()
        quiet = f"--kubeconfig={self.kubeconfig}", "--secure-port=0", "--leader-elect=false"
        self.daemon(self.programs / "kube-scheduler", *quiet)
        self.daemon(
            self.programs / "kube-controller-manager", *quiet, f"--controllers={_CONTROLLERS}"
        )
        wait_for(lambda: self.kubectl("get", "serviceaccount", "default", check=False))
        self.apply(*_volume("runs"))
        self.kubelet = Kubelet(self._api())
        self._thread = threading.Thread(target=self.kubelet.serve)
        self._thread.start()

    def start_controller(self):
        self.daemon(
            self.programs / "kube-apiserver",
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1"),
            *(f"--secure-port={self.port}", f"--etcd-servers={self._etcd}", "--cert-dir=certs"),
            *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24"),
            *("--token-auth-file=tokens.csv", "--authorization-mode=RBAC"),
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
            f"--service-account-issuer=https://127.0.0.1:{self.port}",
            "--disable-admission-plugins=TaintNodesByCondition",
        )
        wait_for(lambda: self.kubectl("get", "--raw=/readyz", check=False))

    def stop_controller(self):
        self.stop_daemon("kube-apiserver")

    def write_kubeconfig(self, path, token, namespace="default"):
        server = {
            "server": f"https://127.0.0.1:{self.port}",
            "certificate-authority": str(self.folder / "certs/apiserver.crt"),
        }
        context = {"cluster": "test", "user": "test", "namespace": namespace}
        content = {
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": context}],
        }
        path.write_text(json.dumps({"apiVersion": "v1", "current-context": "test"} | content))

    def kubectl(self, *arguments, **how):
        return self.run(self.programs / "kubectl", *arguments, **how)

    def apply(self, *objects):
        listed = {"apiVersion": "v1", "kind": "List", "items": objects}
        self.kubectl("apply", "--filename=-", given=json.dumps(listed))

    def items(self, kind):
        return json.loads(self.kubectl("get", kind, "--all-namespaces", "-ojson"))["items"]

    def reset(self):
        super().reset()
        if "kube-apiserver" not in self.daemons:
            self.start_controller()
        self.kubelet.reset()
        self.kubectl("delete", "jobs,resourcequotas", "--all", "--all-namespaces", "--wait=false")

    def stop(self):
        if self.kubelet:
            self.kubelet.stopping.set()
            self._thread.join()
        super().stop()

    def _start_etcd(self):
        self._etcd, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self.daemon(
            self.programs / "etcd",
            *(f"--listen-client-urls={self._etcd}", f"--advertise-client-urls={self._etcd}"),
            *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
            *(f"--initial-cluster=default={peer}", "--data-dir=etcd", "--unsafe-no-fsync"),
        )

    def _api(self):
        return httpx2.Client(
            base_url=f"https://127.0.0.1:{self.port}/api/v1",
            headers={"Authorization": f"Bearer {self.token}"},
            verify=ssl.create_default_context(cafile=self.folder / "certs/apiserver.crt"),
            trust_env=False,
        )


def _volume(claim):
    shared, size = {"accessModes": ["ReadWriteMany"]}, {"storage": "1Gi"}
    specs = {
        "PersistentVolume": shared | {"capacity": size, "hostPath": {"path": "/unused"}},
        "PersistentVolumeClaim": shared | {"resources": {"requests": size}},
    }
    return [
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": claim}, "spec": spec}
        for kind, spec in specs.items()
    ]
