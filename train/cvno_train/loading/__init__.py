"""Making the agents that a user names, from their code, a run's files or a saved model."""
