"""What runs slots: batches, threads and processes of the user, and the ids and their arguments."""
