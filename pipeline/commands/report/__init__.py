"""One self-contained page of alerts, grouped into cases."""
