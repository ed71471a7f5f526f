"""Views of a fit."""
