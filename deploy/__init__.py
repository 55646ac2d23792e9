"""Files for running Ringwatch: locally, with Compose, and on Kubernetes."""
