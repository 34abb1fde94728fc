"""A model with nonlinear functions into a `NonlinearProgram`."""
