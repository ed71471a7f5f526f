"""The HTML report: choose and fit candidate models, weigh them, and write one page."""
