"""Matrix equations and verified arithmetic. Knows nothing of systems or balls."""
