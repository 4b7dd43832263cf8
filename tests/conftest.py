import os

# Test workers already fill the cores, and pictures need no screen. Subprocesses inherit both.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
