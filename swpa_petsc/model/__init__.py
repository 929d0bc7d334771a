"""What the user describes: device, leads, waveforms and observables."""
