"""Simulated epidemics."""
