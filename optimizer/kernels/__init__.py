"""What all numba kernels share: their decorator and vector instructions."""
