"""The code that runs slots: batches, threads, user-defined processes, ids and their arguments."""
