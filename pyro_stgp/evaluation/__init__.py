"""Backtests, scores, baselines and cross-validation."""
