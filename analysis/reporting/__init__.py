"""The parts of a report that the paradigms share."""
