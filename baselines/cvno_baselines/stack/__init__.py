"""Seeing through a stack of wrappers, and doing to an agent what each of them did to a policy."""
