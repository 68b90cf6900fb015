"""Whole jobs, from files to the report."""
