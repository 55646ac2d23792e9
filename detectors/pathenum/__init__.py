"""The PathEnum algorithm, with a file for each step. docs/method.md walks through an example."""
