"""Following the changes to rules, lists and account attributes while the service runs."""
