"""The surfaces and curves that faces lie on: distances, fits, and where they meet."""
