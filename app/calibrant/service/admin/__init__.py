"""What an administrator registers: models, sites, tokens and webhooks."""
