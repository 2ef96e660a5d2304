"""Scenario files and measured spectrum, read as people save them."""
