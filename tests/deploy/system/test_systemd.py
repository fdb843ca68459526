"""The units under a real systemd, in a container."""

import json

from tests.deploy.checkout import DEPLOY, documented
from tests.support.harness import LENGTH
from tests.support.servers import wait_for

MACHINE = """
FROM calibrant:0.1.0
USER root
RUN apt-get update && apt-get install -y --no-install-recommends systemd libpam-systemd dbus
RUN install -D /dev/null /var/lib/systemd/linger/calibrant
ENTRYPOINT ["/lib/systemd/systemd"]
CMD []
"""


def test_a_model_outlives_a_restart_and_a_crash_of_its_unit(podman, toy):
    def shell(script):
        user = "--user=calibrant", "--env=XDG_RUNTIME_DIR=/run/user/10001"
        home = "--env=CALIBRANT_HOME=calibrant/home"
        return podman.run("exec", *user, home, "machine", "sh", "-ec", script)

    def show(what):
        return shell(f"systemctl --user show --value --property {what} calibrant-serve").strip()

    toy.folder.chmod(0o777)
    toy.hold_before(8)
    podman.derive("machine", MACHINE)
    mounts = f"--volume={toy.folder}:{toy.folder}", f"--volume={DEPLOY}:/home/calibrant/deploy:ro"
    podman.run(
        "run", "-d", "--name=machine", "--network=none", "--systemd=always", *mounts, "machine"
    )
    wait_for(lambda: shell("[ ! -e $XDG_RUNTIME_DIR/systemd/private ] || echo up"))
    shell("mkdir calibrant; ln -s /opt/calibrant calibrant/venv")
    shell(documented("With Calibrant in `~/calibrant/venv`:"))
    campaign_id = shell(f"calibrant submit '{toy.file(toy.campaign(max_batches=1))}'").strip()
    model = wait_for(toy.held)
    shell("systemctl --user restart calibrant-serve")
    shell("systemctl --user kill --kill-who=main --signal=KILL calibrant-serve")
    wait_for(lambda: show("NRestarts") == "1" and show("SubState") == "running")
    shell(f"kill -0 {model}")
    toy.release()
    wait_for(lambda: 'kind="finished"' in podman.run("exec", "machine", "journalctl"))
    assert json.loads(shell(f"calibrant watch {campaign_id} --json"))["batches"] == 1
    assert len(toy.ledger()) == LENGTH
