"""A campaign's wall time. It runs from the first launch, and only while the campaign is active."""

from calibrant.store.base import after, now, seconds_since
from calibrant.store.tables import Campaign


def start(campaign: Campaign) -> None:
    if campaign.running_since is None:
        budget, campaign.running_since = campaign.spec["search"].get("max_time"), now()
        campaign.deadline = None if budget is None else after(budget - campaign.seconds_spent)


def stop(campaign: Campaign) -> None:
    campaign.seconds_spent = spent(campaign)
    campaign.running_since = campaign.deadline = None


def carry_on(campaign: Campaign) -> None:
    """After a pause, or under a new budget."""
    stop(campaign)
    if campaign.seconds_spent:
        start(campaign)


def spent(campaign: Campaign) -> float:
    since = campaign.running_since
    return campaign.seconds_spent + (seconds_since(since) if since else 0)


def has_run_out(campaign: Campaign) -> bool:
    return campaign.deadline is not None and campaign.deadline <= now()
