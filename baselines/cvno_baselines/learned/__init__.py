"""Learned agents. Only `networks` and `recurrent` import torch, and are imported on demand."""
