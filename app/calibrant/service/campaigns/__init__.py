"""Creating a campaign, and what its owner can do to it."""
