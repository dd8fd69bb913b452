"""From changed pixels to the outlines that a cartographer would draw. Units are pixels."""
