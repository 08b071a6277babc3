"""The virtual lab: devices that stand in for a real rig, and a participant who uses them."""
