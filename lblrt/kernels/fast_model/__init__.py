"""A trained fast model's layers, optical depths and transfer."""
