"""What each layer of a user's wrapped environment does, and doing that again inside an agent."""
