"""From a table or an array to the samples of a log and their timing."""
