"""The two directions of an edge, for code that must load neither NumPy nor the compiler."""

OUT, IN = 0, 1
"""`1 - direction` is the opposite one."""
