"""Running statistics shared by the analyses that read a signal frame by frame."""
