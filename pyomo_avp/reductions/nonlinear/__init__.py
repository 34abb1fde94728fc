"""From a graph to a nonlinear program, and from that to a smooth one."""
