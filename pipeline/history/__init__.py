"""The history of an engine: from batches to the kernels of `detectors.history`, and what it has seen."""
