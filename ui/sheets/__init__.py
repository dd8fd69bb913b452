"""The panel of a project: its sheets in a list and on the map, and what is done with many."""
