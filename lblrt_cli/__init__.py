"""The lblrt command: run files, progress and plots. No physics."""
