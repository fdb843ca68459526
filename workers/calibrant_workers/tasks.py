"""What the tasks do. Each is short, safe to repeat, and never waits for a model."""

from collections.abc import Callable

from calibrant.campaigns import landing, launching
from calibrant.campaigns.jobs import Job
from calibrant.campaigns.service import Service, Task
from calibrant.errors import InvalidInput
from calibrant_workers.launchers import local, wrapper


def decide(service: Service, campaign_id: str) -> None:
    # Only a process that decides pays for loading SciPy.
    from threadpoolctl import threadpool_limits

    from calibrant.campaigns import deciding

    # The cores belong to the models, and one thread always adds in the same order.
    threadpool_limits(1)
    deciding.decide(service, campaign_id)


def launch(service: Service, batch_id: str) -> None:
    try:
        if job := launching.begin_attempt(service, batch_id):
            _start(service, job)
    except (OSError, InvalidInput) as error:
        launching.record_launch_error(service, batch_id, error)


def poll(service: Service, batch_id: str) -> None:
    live = launching.live_job(service, batch_id)
    if live is None:
        return
    if live.cancelled:
        local.end(live.job)
        landing.record_cancelled(service, live.job)
    elif live.started:
        _look_at(service, live.job)
    else:
        # Whoever began this attempt may have died before starting its job, or just after.
        try:
            _start(service, live.job)
        except (OSError, InvalidInput) as error:
            launching.record_launch_error(service, batch_id, error)


TASKS: dict[Task, Callable[[Service, str], None]] = {
    Task.DECIDE: decide,
    Task.LAUNCH: launch,
    Task.POLL: poll,
}


def _start(service: Service, job: Job) -> None:
    if local.start(job):
        launching.confirm_start(service, job)


def _look_at(service: Service, job: Job) -> None:
    # In this order: a job that was dead before the look for its exit code will never leave one.
    alive = local.is_alive(job)
    code = wrapper.exit_code(job)
    if code is None and alive:
        landing.record_progress(service, job)
        return
    if code != 0:
        local.end(job)  # what it left running must not write beside the next attempt
    landing.record_end(service, job, code)
