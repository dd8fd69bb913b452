"""Mending an outline, and adding a missed change. Start at `actions`."""
