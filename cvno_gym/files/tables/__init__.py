"""These modules read a text table with pandas, and work out its headings, times and channels."""
