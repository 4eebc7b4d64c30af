"""From the variables of a file, or of a set of files, to a system."""
