"""Trying a model or a log before any campaign. Nothing here is stored."""
