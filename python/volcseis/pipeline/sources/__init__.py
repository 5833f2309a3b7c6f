"""Where the waveforms come from: folders, data centres and live streams."""
