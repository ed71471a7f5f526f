"""Ways to fit a model, and the result that they all return."""
