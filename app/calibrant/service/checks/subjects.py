"""What a registered model or site needs to know of its own checks."""

from sqlalchemy import ColumnElement, delete, select, update
from sqlalchemy.orm import Session

from calibrant.errors import Conflict
from calibrant.schemas.checks import OutputColumn
from calibrant.store.admin_tables import CHECK_UNFINISHED, Check
from calibrant.store.base import after
from calibrant.store.queries import plain

ENDING_SECONDS = 600  # for which a worker tries to end the job of a cancelled check


def model_subject(name: str) -> str:
    return f"model/{plain(name)}"


def site_subject(name: str) -> str:
    return f"site/{plain(name)}"


def latest_columns(session: Session, model: str) -> list[OutputColumn]:
    query = select(Check.columns).filter_by(subject=model_subject(model))
    query = query.where(Check.columns.is_not(None)).order_by(Check.number.desc()).limit(1)
    return [OutputColumn(**column) for column in session.scalar(query) or ()]


def forget_model(session: Session, name: str) -> None:
    own = Check.subject == model_subject(name)
    _refuse_while_running(session, own, f"of model {name}")
    session.execute(delete(Check).where(own))


def forget_site(session: Session, name: str) -> None:
    _refuse_while_running(session, Check.site == name, f"on site {name}")
    session.execute(delete(Check).filter_by(subject=site_subject(name)))
    session.execute(update(Check).filter_by(site=name).values(due_at=None))


def _refuse_while_running(session: Session, which: ColumnElement[bool], words: str) -> None:
    """Nothing would be left to end the check's job. A worker that has gone cannot end it anyway."""
    just_cancelled = Check.due_at.is_not(None) & (Check.ended_at > after(-ENDING_SECONDS))
    running = Check.state.in_(CHECK_UNFINISHED) | just_cancelled
    if session.scalar(select(Check.id).where(which, running).limit(1)):
        raise Conflict(f"A check {words} is still running. Stop it, or wait for it to end.")
