"""The pieces from which plans are built."""
