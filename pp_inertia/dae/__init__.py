"""Differential-algebraic equations, integrated for many runs at once. It knows nothing of power systems.

`equations` records a model as it is written down, and `tape` turns that into a program and its derivative. `stepping`
integrates it forwards, and its adjoint backwards, with the kernels of `compiled`, which `cache` keeps on disk.
"""
