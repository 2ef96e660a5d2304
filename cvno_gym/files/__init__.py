"""These modules read and write scenario files, and read measured data from text files."""
