"""PathEnum over the store, and the rules that its cycles must pass. It does no I/O."""
