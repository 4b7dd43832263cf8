"""The largest requests that are accepted; docs/limits.md gives the reasons."""

MAX_TERMS = 10_000
MAX_DEGREE = 2_000
MAX_INPUTS = 2_000
MAX_BATCH = 10_000
MAX_TRANSFORM_TERMS = 1_000_000
MAX_MATRIX_ENTRIES = 500_000_000
MAX_FILE_BYTES = 4 * 2**30
