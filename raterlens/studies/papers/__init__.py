"""The four papers' own studies, run again and set beside their printed figures."""
