"""A large area in sheets, each an ordinary result. Start at `create.py`, then `sheet.py`."""
