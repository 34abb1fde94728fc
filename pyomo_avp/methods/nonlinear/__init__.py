"""The paper's smoothing on nonlinear programs. It is local."""
