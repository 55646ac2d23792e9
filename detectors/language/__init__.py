"""Expressions and patterns: from text to checked trees and automata. Nothing here loads numba."""
