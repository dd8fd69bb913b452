"""Whole jobs, from the user's files to finished ones."""
