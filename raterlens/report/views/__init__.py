"""What to say of each model. A model's view is `VIEW` in the module that has the model's name.

`view.py` says what a view can give. The terminal, the page and the spreadsheet all show it.
"""
