"""Wrappers that help any RL library learn the task, and `wrapped_agent` to play the result."""
