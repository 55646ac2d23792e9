"""Ringwatch on Kubernetes."""
