"""Measuring a result against a newer map or a change mask."""
