"""Expressions and patterns: from an analyst's text to checked trees and automata. Nothing here loads numba."""
