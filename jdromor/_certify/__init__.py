"""Bounds that are proved for the given matrices. Each kind of ball has a `Certifier` here."""
