"""The entrants, by name. A peer's name ends in its run length, as in "botorch-50"."""

from tests.benchmarks.race.entrants import fixed_runs, library
from tests.benchmarks.race.entrants.outcome import Outcome
from tests.benchmarks.race.problem import Problem

POLICIES = {"kg": "Calibrant kg", "paper": "Calibrant paper"}
PEERS = {"botorch": "BoTorch composite", "gp": "Optuna GP", "tpe": "Optuna TPE"}
TITLES = POLICIES | PEERS
RUN_LENGTHS = (25, 50, 75)
NAMES = [*TITLES, *(f"{peer}-{length}" for peer in PEERS for length in RUN_LENGTHS)]


def method_of(entrant: str) -> str:
    return entrant.partition("-")[0]


def title_of(entrant: str) -> str:
    method, _, run_length = entrant.partition("-")
    return f"{TITLES[method]}, runs of {run_length}" if run_length else TITLES[method]


def expand(name: str, one_shot: bool) -> list[str]:
    """A peer named with no run length stands for all three. One-shot runs have no length."""
    if one_shot:
        return [method_of(name)]
    return [f"{name}-{length}" for length in RUN_LENGTHS] if name in PEERS else [name]


def race(entrant: str, problem: Problem, checkpoints: list[int]) -> Outcome:
    method, _, run_length = entrant.partition("-")
    if method in POLICIES:
        return library.race(problem, checkpoints, policy=method)
    return fixed_runs.race(problem, checkpoints, _peer(method, problem), int(run_length or 1))


def _peer(method: str, problem: Problem) -> fixed_runs.Peer:
    # Imported here, so that Calibrant's own policies race without the peers installed.
    if method == "botorch":
        from tests.benchmarks.race.entrants.botorch_peer import BotorchPeer

        return BotorchPeer(problem)
    from tests.benchmarks.race.entrants.optuna_peer import OptunaPeer

    return OptunaPeer(problem, sampler=method)
