"""Guards against bad input, missing extras and half-written files. They know no physics."""
