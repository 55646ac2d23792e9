"""What a rule searches for. Each shape has a kernel, which `searches.py` names."""
