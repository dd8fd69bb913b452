"""The check before a run: what was understood of the inputs, and what the run will cost."""
