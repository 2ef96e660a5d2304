"""The `cvno` command: training, comparisons and reports. Its flags are the public interface."""
