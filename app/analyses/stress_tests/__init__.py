"""/v1/stress-tests: one loss request under several named scenarios, side by side."""
