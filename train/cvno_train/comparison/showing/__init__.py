"""Showing results as tables, sentences and pictures. Nothing here changes a result."""
