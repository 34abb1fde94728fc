"""The standard form as a `.dat` file."""
