"""The live view: a slot is recorded as a frame, and shown as text, as a picture or in a window."""
