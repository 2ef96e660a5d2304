"""Checks of what users give: numbers, scenario fields, and functions of their own."""
