"""Rules as plain values, and as the tables that kernels read. Importing this package loads no compiler."""
