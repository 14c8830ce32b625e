"""The swing model on plain arrays: Kron reduction, effective inertia, H2 norms and simulation.

With inertia E in MW·s, frequency deviation f in Hz, damping D in MW/Hz and angles θ in rad, the model is

    (2/f0)·E·df/dt = Δp − D·f − L·θ,    dθ/dt = 2π·f.
"""
