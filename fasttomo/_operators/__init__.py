"""Operators, their coordinates and their names. Nothing here depends on data or sampling."""
