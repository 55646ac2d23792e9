"""Making the window whole, from a snapshot and from the topic, and keeping it in step with the commits."""
