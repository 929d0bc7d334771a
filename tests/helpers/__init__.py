"""What the tests share: devices, exact values, dense oracles and launchers."""
