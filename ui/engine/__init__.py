"""Finding, setting up and running the engine, which is always a child process."""
