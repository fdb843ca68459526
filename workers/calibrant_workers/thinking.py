"""Deciding or explaining one campaign. Importing this loads SciPy."""

import logging

from threadpoolctl import threadpool_limits

from calibrant.campaigns.decisions import agenda, deciding, explaining
from calibrant.campaigns.service import Service
from calibrant.errors import Unavailable

log = logging.getLogger(__name__)


def think(service: Service, item: agenda.Item) -> bool:
    """False if it was no longer due, or another worker is at it."""
    work = deciding.decide if item.work == "decide" else explaining.explain_last_decision
    try:
        # The cores belong to the models, and one thread always adds in the same order.
        with threadpool_limits(1):
            return work(service, item.campaign_id)
    except Unavailable:
        raise
    except Exception as error:
        log.exception("The belief could not be computed.", extra={"campaign_id": item.campaign_id})
        agenda.give_up(service, item, repr(error))
        return True
