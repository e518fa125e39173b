"""Arrays in, arrays out: likelihoods, one Newton driver and one sandwich."""
