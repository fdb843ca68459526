"""What an answer says of the warm starts behind it."""

from collections.abc import Iterator, Sequence

from calibrant.answers.number_format import listed
from calibrant.schemas import Caution, Explanation
from calibrant.spec.batch import Outcome

KINDS = ("remembers_path", "warm_unchecked", "warm_start_failed")


def cautions(is_checked: bool, remembers: bool, metrics: Sequence[str] = ()) -> Iterator[Caution]:
    if remembers:
        where = f" in {listed(metrics)}" if metrics else ""
        said = (
            f"Warm runs do not end up where runs from scratch do{where}: the model remembers its "
            "path, or follows a change too slowly. Warm runs are no longer trusted or started."
        )
        yield Caution(kind="remembers_path", metrics=list(metrics), sentence=said)
    if not is_checked:
        said = (
            "The answer rests on warm runs. No run from scratch near it has checked yet that they "
            "settle where it would. A verification would do that."
        )
        yield Caution(kind="warm_unchecked", sentence=said)


def with_failures(explanation: Explanation, failed: Sequence[Outcome]) -> Explanation:
    """`failed` are the warm starts that crashed at once, while none of their kind has worked."""
    if not failed:
        return explanation
    runs = [each.batch.run_id for each in failed]
    said = (
        f"The warm start of {'runs' if runs[1:] else 'run'} {listed(map(str, runs))} failed, and "
        "no such start has worked. The parameters are not blamed. If it keeps failing, runs will "
        "start from scratch. `calibrant check` shows why the model refuses."
    )
    failure = Caution(kind="warm_start_failed", run_number=runs[-1], sentence=said)
    trust = explanation.trust.model_copy(
        update={"warnings": [*explanation.trust.warnings, failure]}
    )
    return explanation.model_copy(update={"trust": trust})
