"""Files: writing them safely, their paths, and the formats that runs and analyses share."""
