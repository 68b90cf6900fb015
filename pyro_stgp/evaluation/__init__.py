"""Backtests, scores, baselines, cross-validation and diagnostics."""
