"""Operators, their coordinates and their names. Nothing here knows of data or sampling."""
