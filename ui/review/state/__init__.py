"""A review without its widgets: the items, their verdicts, and the queue."""
