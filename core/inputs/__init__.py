"""The one place where users' files are opened. Nothing here writes to them."""
