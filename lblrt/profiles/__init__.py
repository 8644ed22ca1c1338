"""Where atmospheres come from: the standard six, users' files, and run-file tables."""
