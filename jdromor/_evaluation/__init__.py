"""Errors of a given model: fast evaluators, certificates and the lower bound."""
