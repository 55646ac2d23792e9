"""Publishing alerts and dead letters, and then committing their offsets."""
