"""Deciding or explaining one campaign. Importing this loads SciPy."""

import logging

from threadpoolctl import threadpool_limits

from calibrant.errors import Unavailable
from calibrant.service.context import Service
from calibrant.service.decisions import decide, pending, stored_belief

log = logging.getLogger(__name__)


def decide_or_explain(service: Service, item: pending.Item) -> bool:
    """False if it was no longer due, or another worker is at it."""
    work = decide.decide if item.work == "decide" else stored_belief.explain_last_decision
    try:
        # The cores belong to the models, and one thread always adds in the same order.
        with threadpool_limits(1):
            return work(service, item.campaign_id)
    except Unavailable:
        raise
    except Exception as error:
        log.exception("The belief could not be computed.", extra={"campaign_id": item.campaign_id})
        pending.give_up(service, item, repr(error))
        return True
