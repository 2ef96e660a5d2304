"""Results as tables, sentences and pictures. Nothing here changes a figure."""
