"""What all reports share: figures, tables as text, CSV and LaTeX, and the page."""
