"""Measurements of speed and accuracy. Importing this holds the library to one core."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["LOKY_MAX_CPU_COUNT"] = "1"
