"""raterlens timed beside what a user would otherwise run. `make bench` runs it all."""
