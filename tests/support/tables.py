"""The CSV files of an output folder."""

import csv

import numpy as np


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array([[float(cell or "nan") for cell in row] for row in rows]).T, strict=True))
