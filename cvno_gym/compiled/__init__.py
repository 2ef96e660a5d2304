"""What the kernels stand on. Nothing in this folder knows the model."""
