"""What the resamplers share: buffers, cumulative weights, chains, and running alone."""
