"""Guards against bad input, missing extras, half-written files and stale code."""
