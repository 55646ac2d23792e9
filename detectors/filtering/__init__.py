"""The query that a search answers, and the rule's filters as kernels apply them to edges and paths."""
