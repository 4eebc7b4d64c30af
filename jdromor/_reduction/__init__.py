"""Finding a model: truncation, the LMI stage, refinement and the global search."""
