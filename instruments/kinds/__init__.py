"""The principles that instruments work by. Each real instrument is one of these, with its own numbers."""
