"""The virtual lab: simulated devices, and a simulated participant who uses them."""
