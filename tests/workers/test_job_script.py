"""The script around a model, under a scheduler that kills it with no warning."""

import os
import signal
import subprocess

import psutil
import pytest

from calibrant_workers.job_script import MARKER, write_scripts
from tests.support.harness import has_ended
from tests.support.servers import wait_for


@pytest.fixture
def watched(harness, toy):
    """A job, its script's process, and the id of a child that has left its session."""
    toy.hook("""setsid sh -c 'echo $$ >"$0"; exec sleep 600' "$here/stray" &""")
    toy.hold_before(2)
    (toy.folder / "stray").touch()
    harness.create(toy.campaign())
    job, _ = harness.begin_attempt()
    job.write_inputs()
    write_scripts(job, 1, watched=True)
    with subprocess.Popen(["/bin/sh", job.folder / "job.sh"], start_new_session=True) as script:
        wait_for(toy.held)
        stray = int(wait_for((toy.folder / "stray").read_text))
        yield job, script, stray
        toy.release()
    if not has_ended(stray):
        os.kill(stray, signal.SIGKILL)


def test_a_kill_of_the_scripts_group_ends_a_child_that_left_it(watched):
    job, script, stray = watched
    os.killpg(script.pid, signal.SIGKILL)
    script.wait()
    wait_for(lambda: has_ended(stray))
    assert not (job.folder / "exit-code").exists()


def test_after_a_good_end_the_watcher_goes_and_ends_nothing(watched, toy):
    job, script, stray = watched
    children = psutil.Process(script.pid).children()
    (watcher,) = (each for each in children if each.environ().get(MARKER) == f"{job.name}-watch")
    toy.release()
    assert script.wait() == 0
    wait_for(lambda: has_ended(watcher.pid))
    assert not has_ended(stray)
