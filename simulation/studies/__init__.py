"""The parts of a simulated study that all paradigms share."""
