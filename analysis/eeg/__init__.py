"""Steps that work on the EEG itself."""
