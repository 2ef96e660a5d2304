"""What all commands need of the machine: the console, files, cores, and where code came from."""
