"""The numbers that choose how the equations of a feedback are solved."""
