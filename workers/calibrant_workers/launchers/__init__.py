"""Launchers start a job, find out later what became of it, and end it."""
