"""Regions, their ids, outlines and neighbours."""
