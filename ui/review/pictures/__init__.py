"""The pictures of a change: in the panes of the dock, and in the atlas."""
