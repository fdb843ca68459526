"""Each route checks a role, calls a use case, and fills a template."""
