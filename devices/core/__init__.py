"""What all devices share: errors, clocks, statuses, waveforms and serial links."""
