"""Measurements of speed and accuracy. Importing this makes numpy's BLAS one-threaded."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
