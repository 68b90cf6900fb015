"""Forecasts for other programs."""
