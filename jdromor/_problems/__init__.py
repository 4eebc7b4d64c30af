"""One system with one ball. Each kind of ball has a file here."""
