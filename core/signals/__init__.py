"""Signal processing that live runs and analyses share: channels, units, triggers and sensors."""
