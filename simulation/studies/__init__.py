"""What a simulated study is made of, whatever its paradigm: hard nulls and real EEG."""
