"""From the input topics to one stream of decoded transactions."""
