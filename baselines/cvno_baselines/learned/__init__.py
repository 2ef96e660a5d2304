"""Learned agents. Only `networks` imports torch, and only loading an agent imports that."""
