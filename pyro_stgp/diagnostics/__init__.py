"""Checks of a fitted model, and its draws in the form that ArviZ takes."""
