"""The simplex method and the node loop. Arrays in, arrays out.

`lp/` and `tree/` are plain Python that Numba can compile. Interpreted or compiled they take the
same steps, so a run can begin before the compiler has finished, and an easy one never loads it.
They allocate nothing, and count their work in units of about a compiled nanosecond.
"""
