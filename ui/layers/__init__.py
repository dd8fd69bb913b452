"""Between the project and the engine: layers become files, and results become layers."""
