"""What the package needs of the machine: files, streams, locks, and the source that runs."""
