"""Compiling the kernel, keeping the machine code, and calling it."""
