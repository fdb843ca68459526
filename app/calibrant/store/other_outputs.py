"""Storing and finding what runs gave beside their targets. A later row replaces an earlier one."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select
from sqlalchemy.orm import Session

from calibrant.model_io.other_outputs import Block, packed, unpacked
from calibrant.store.tables import Attempt, OtherOutput

_REPEATED = delete(OtherOutput).where(
    OtherOutput.attempt_id == bindparam("attempt"),
    OtherOutput.first_iteration == bindparam("first"),
)
_ADD = insert(OtherOutput)


class Piece(NamedTuple):
    run_id: str
    attempt_id: str | None  # None for the values of a target that an edit has removed
    first: int
    blocks: Sequence[Block]


def put_pieces(session: Session, pieces: Sequence[Piece]) -> None:
    if not (pieces := [piece for piece in pieces if piece.blocks]):
        return
    connection = session.connection()
    connection.execute(_REPEATED, [{"attempt": p.attempt_id, "first": p.first} for p in pieces])
    rows = [
        {
            "run_id": run_id,
            "attempt_id": attempt,
            "first_iteration": first,
            "packed": packed(blocks),
        }
        for run_id, attempt, first, blocks in pieces
    ]
    connection.execute(_ADD, rows)


def blocks_of(session: Session, run_id: str) -> list[Block]:
    """The oldest first."""
    query = select(OtherOutput.packed).filter_by(run_id=run_id).order_by(OtherOutput.number)
    return [block for data in session.scalars(query) for block in unpacked(data)]


def forget_attempts(session: Session, attempts: Sequence[Attempt]) -> None:
    ids = [attempt.id for attempt in attempts]
    session.execute(delete(OtherOutput).where(OtherOutput.attempt_id.in_(ids)))


def forget_run(session: Session, run_id: str) -> None:
    session.execute(delete(OtherOutput).filter_by(run_id=run_id))
