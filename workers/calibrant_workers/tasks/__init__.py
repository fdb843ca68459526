"""What the tasks do. Each is short, safe to repeat, and never waits for a model."""

from collections.abc import Callable

from calibrant.campaigns.service import Service, Task
from calibrant_workers.tasks.launch import launch
from calibrant_workers.tasks.poll import poll
from calibrant_workers.tasks.prune import prune_in_turn

AT_SITES: dict[Task, Callable[[Service, str], None]] = {
    Task.LAUNCH: launch,
    Task.POLL: poll,
    Task.PRUNE: prune_in_turn,
}
