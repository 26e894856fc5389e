"""Covariances: their algebra, and where they come from."""
