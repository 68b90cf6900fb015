"""Dates, counts, labels and covariates."""
