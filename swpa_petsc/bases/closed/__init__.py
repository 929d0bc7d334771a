"""The closed basis: the sites of the device, and trains of packets with tail modes in each lead."""
