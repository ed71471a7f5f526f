"""Ratings, their readers, and the example studies."""
