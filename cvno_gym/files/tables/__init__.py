"""These modules work out the form of a text table: its headings, columns, rows and times."""
