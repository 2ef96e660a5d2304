"""`evaluate` measures an agent's steady state, and `record` tabulates one of its episodes."""
