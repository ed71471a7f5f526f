"""What two or more models share: parts of their blocks, quantities, starts and checks."""
