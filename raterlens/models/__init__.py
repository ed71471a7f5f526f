"""The models, and the one likelihood that they share."""
