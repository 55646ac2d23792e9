"""The HTTP API, through which the running service answers questions about its window.

`server.py` takes a request, `routes.py` reads it, `queue.py` gives it its turn at the engine, and
`answering.py` works out what `answers.py` defines.
"""
