"""The long studies behind docs/validation.md. `make validate` runs them."""
