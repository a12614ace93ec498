"""One folder per model kind: its parameters, its scenarios and its fit."""
