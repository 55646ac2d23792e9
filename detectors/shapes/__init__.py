"""What a rule searches for. Each shape is a kernel in a file of its own, and a line in `SHAPES`."""

from detectors.shapes.cycles import search_batch
from detectors.shapes.interface import ShapeKernel

SHAPES: dict[str, ShapeKernel] = {"cycle": search_batch}
