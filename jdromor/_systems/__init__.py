"""State-space systems, their time domains and their conversions."""
