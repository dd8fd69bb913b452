"""A job is a frozen dataclass, whose fields declare its options. `commands` lists them all."""
