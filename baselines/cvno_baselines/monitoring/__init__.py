"""What happens while an agent learns: adding it up, and the file that keeps it."""
