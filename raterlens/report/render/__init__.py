"""Lay out the blocks of a view for the terminal, the page or a spreadsheet."""
