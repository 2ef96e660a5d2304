"""`cvno bench`: what is timed, and how."""
