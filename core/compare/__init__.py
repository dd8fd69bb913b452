"""Comparing imagery with the map: from a tile to a change score and a new class for each pixel."""
