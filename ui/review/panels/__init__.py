"""The widgets of the dock around the pictures."""
