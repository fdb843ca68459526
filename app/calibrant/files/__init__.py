"""Readers of what users bring: campaign files and their models' output."""
