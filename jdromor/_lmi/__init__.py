"""The LMI stage: the paper's Algorithms 1 and 2, repaired."""
