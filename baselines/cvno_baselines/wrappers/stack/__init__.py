"""Inspecting a stack of wrappers: its layers, its shared multipliers, and what an agent needs."""
