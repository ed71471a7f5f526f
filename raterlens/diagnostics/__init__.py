"""Checks, comparisons and plots that suit any model, and the classical measures of agreement."""
