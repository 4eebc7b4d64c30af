"""Wasserstein balls and the worst case of a linear function of the covariance."""
