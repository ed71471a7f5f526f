"""Simulation studies, asymptotic bias, and planning a study."""
