"""What kernels are built on: the compiler, memory, a heap, a hash table, and text."""
