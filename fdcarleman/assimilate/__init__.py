"""The iterated smoother, which is incremental 4D-Var in square-root form. For each window it minimises

    |z|² + |R^(-1/2) (y − H M(x_b + X z))|².

x_b is the background and X the square root of its covariance (`controls.py`). M is the Navier-Stokes equations, and H
reads the observations (`model.py`). y are the readings and R the covariance of their errors (`likelihood.py`).
`analysis.py` solves the linearised problem, `window.py` iterates that, and `smoother.py` goes from window to window.
"""
