"""LSL streams: finding them, reading them and recording them."""
