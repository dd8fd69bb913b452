"""Writing results, so that they appear whole or not at all."""
