"""The paper's method (arXiv 2604.09934): J is in functional.py, and Algorithm 1 in algorithm.py."""
