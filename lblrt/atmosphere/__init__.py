"""The air: on levels or in layers, the standard six, and the checks that they share."""
