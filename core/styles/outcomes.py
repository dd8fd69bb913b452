"""The outcomes of an evaluation, in the order of their raster codes, from 1."""

# Green, vermilion and blue that differ for colour-blind readers too.
OUTCOME_COLOURS = {"hit": "#2ff0a8", "false alarm": "#ff5a1f", "miss": "#4d7dff"}
