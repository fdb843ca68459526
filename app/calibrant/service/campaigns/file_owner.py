"""Which campaign a file belongs to, also after the file and the home have moved together."""

import os
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.service.context import Service
from calibrant.store.queries import find
from calibrant.store.tables import Campaign


def owner_of(service: Service, session: Session, source: str) -> Campaign | None:
    campaign: Campaign | None = find(session, Campaign.source, source)
    if campaign is not None or (way := way_from_home(service, source)) is None:
        return campaign
    alike = session.scalars(select(Campaign).filter_by(source_from_home=way))
    return next((each for each in alike if each.source and has_moved(each.source, source)), None)


def way_from_home(service: Service, source: str) -> str | None:
    if not (Path(source).is_absolute() and source.isprintable()):
        return None
    return f"{service.location.home}/{os.path.relpath(source, service.home.resolve())}"


def has_moved(old: str, new: str) -> bool:
    """While something else is at the old path, the new one may be a copy that goes its own way."""
    return not Path(old).exists() or os.path.realpath(old) == os.path.realpath(new)
