"""What follows a Builder script as it runs: its passes, its stock responses, its stimuli."""
