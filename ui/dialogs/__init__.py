"""One module for each dialog. `job.py` holds what they share."""
