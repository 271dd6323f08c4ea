"""What sorting, detection and the estimate of neurons share."""
