"""A stack of wrappers: its layers, the prices that ours share, and what an agent takes from it."""
