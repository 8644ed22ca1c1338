"""The lblrt command: run files, progress and outputs. No physics."""
