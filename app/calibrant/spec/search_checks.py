"""Whether the keys of `[search]` suit the way in which the model continues a run."""

from calibrant.errors import invalid
from calibrant.spec.model import Continuation
from calibrant.spec.search import FEWEST_FITTED, Search


def check_search(search: Search, continuation: Continuation, warm_start_in: str | None) -> None:
    """`warm_start_in` is the table that turns warm starts on, if any does."""
    if continuation != "none":
        _check_batch_length(search)
    if warm_start_in:
        _check_warm_start(search, continuation, warm_start_in)
    if search.min_batch_iterations is not None:
        _check_shortest_batch(search, continuation, search.min_batch_iterations)
    if search.horizon is not None:
        _check_horizon(search, continuation, search.horizon)


def _check_batch_length(search: Search) -> None:
    if search.batch_iterations < FEWEST_FITTED:
        raise invalid(
            "search.batch_iterations",
            "batch_too_short",
            f"must be at least {FEWEST_FITTED} to show where a curve is heading.",
            'For a model that gives one result, set continuation = "none".',
        )
    if search.burn_in >= search.batch_iterations:
        raise invalid(
            "search.burn_in",
            "burn_in_too_long",
            f"{search.burn_in} discards all of a first batch of {search.batch_iterations} "
            "iterations.",
            "Lower it, or raise search.batch_iterations.",
        )


def _check_warm_start(search: Search, continuation: Continuation, table: str) -> None:
    key = f"{table}.warm_start"
    if search.policy == "paper":
        problem = 'policy = "paper" starts every run from scratch.'
        raise invalid(key, "incompatible", problem, 'Remove warm_start, or use "kg".')
    if continuation != "resume":
        problem = "needs a model that continues from a checkpoint."
        cure = f'Set {table}.continuation = "resume" if it does.'
        raise invalid(key, "incompatible", problem, cure)


def _check_shortest_batch(search: Search, continuation: Continuation, shortest: int) -> None:
    key = "search.min_batch_iterations"
    if continuation == "none":
        problem = 'a model with continuation = "none" gives one result per run.'
        raise invalid(key, "incompatible", problem, "Remove it.")
    if shortest > search.batch_iterations:
        problem = f"{shortest} is more than search.batch_iterations, {search.batch_iterations}."
        raise invalid(key, "out_of_range", problem, "Lower it, or raise batch_iterations.")
    if shortest < search.batch_iterations and search.policy == "paper":
        problem = 'policy = "paper" needs batches of equal length.'
        raise invalid(key, "incompatible", problem, 'Remove it, or use "kg".')


def _check_horizon(search: Search, continuation: Continuation, horizon: int) -> None:
    key, burn_in = "search.horizon", search.burn_in
    if continuation == "none":
        problem = 'a model with continuation = "none" gives one result per run.'
        raise invalid(key, "horizon_needs_iterations", problem, "Remove the horizon.")
    if search.policy == "paper":
        problem = 'policy = "paper" matches only long-run values.'
        raise invalid(key, "horizon_needs_kg", problem, 'Remove the horizon, or use "kg".')
    if horizon <= burn_in:
        problem = f"{horizon} lies within the first {burn_in} iterations, which are discarded."
        raise invalid(key, "horizon_in_burn_in", problem, "Raise it, or lower search.burn_in.")
