"""The parts from which the PyMC models are composed."""

# The free parameters that a model may or may not have. In a trace, they show which model it is of.
PARAMETERS = (
    *("prevalence", "rater_shift", "certain_share", "standard_coefficient"),
    *("subject_scale", "subject_mixture", "subject_tilt", "subject_rater_scale"),
    *("rater_scale", "rater_shape", "rater_tilt", "rater_score"),
    *("log_loading", "rater_insight"),
)
