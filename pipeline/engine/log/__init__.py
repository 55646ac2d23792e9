"""The one log of the window. Snapshots consist of it, and workers' windows are rebuilt from it."""
