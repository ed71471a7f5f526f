"""What runs any model: its options, its layout, its graph, and the model bound to ratings."""
