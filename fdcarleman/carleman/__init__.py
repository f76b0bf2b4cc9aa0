"""The Carleman-Picard method of Nguyen and Nguyen, arXiv 2604.09934.

The functional J is in `functional.py`, and Algorithm 1 in `algorithm.py`. `methods.py` has the paper's choices beside
those of the smoother's start. `parabolic.py` applies the same steps to a scalar equation.
"""
