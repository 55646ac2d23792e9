"""The engine, which stores and searches batches, in this process or on Ray's workers."""
