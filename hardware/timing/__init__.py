"""The timing process, its messages and the closed loop that runs in it."""
