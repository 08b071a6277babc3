"""Observe a running Builder script: its loop passes, stock responses and stimuli."""
